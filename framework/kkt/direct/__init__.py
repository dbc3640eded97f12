"""The paper's KKT system, factored directly."""
