import os
import re
import sys
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
if os.environ.get("ANYCONE_TEST_ALL"):
    os.environ.setdefault("ANYCONE_KERNELS", "compiled")

# `python -m pytest` puts the checkout on the path, where its folders would hide those of tests/.
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != Path(__file__).parents[1]]

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from anycone.precision import kernel_mode  # noqa: E402
from anycone.precision.kernels import dispatch, policy  # noqa: E402

pytest.register_assert_rewrite("known")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


class Thrifty(policy.Policy):
    """The mode auto, for tests. From an empty cache, most of their time would go to compiling.

    Few tests solve in float32, qd or MPFR, and on small problems, so those kernels are interpreted.
    """

    spent = 0.0

    def pays(self, name, work):
        rare = re.search(r"\b(float32|qd|wide\d+)\b", name)
        return not rare or work > policy.LARGE or self.spent > policy.ALLOWANCE

    def interpreted(self, seconds):
        self.spent += seconds


dispatch.policy = Thrifty()


@pytest.fixture(autouse=True)
def _allowance_for_each_test():
    dispatch.policy.spent = 0.0


@pytest.fixture(autouse=True, scope="module")
def _compiled_where_machine_code_is_the_subject(request):
    if request.path.parent.name == "precision" and "ANYCONE_KERNELS" not in os.environ:
        with kernel_mode("compiled"):
            yield
    else:
        yield
