"""Kernels that are nothing but loops over the arrays that they are given.

Such a kernel allocates nothing, so it does without numba's reference counts. It then compiles sooner, costs
less to call, and takes views for free. Its sums may be reordered, which changes only their last digits.

numba lets an index be negative, and the test for that keeps a loop from being vectorised. So the inner loops
count from zero along views, or cast their indices to `np.uint64`.
"""

from wavefive_base.kernels import kernel

loops = kernel(_nrt=False, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
