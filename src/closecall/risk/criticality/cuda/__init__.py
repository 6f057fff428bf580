"""How a GPU iterates (section V): stages 2 to 4, with a thread for each hypothesis or pair."""

from closecall.errors import InputError, lacking_extra
from closecall.risk.criticality.frame import Frame, Risk


def run_on_gpu(frame: Frame) -> Risk:
    """As `Frame.run`, but the poses and contacts stay on the device."""
    try:
        import numba_cuda  # noqa: F401 (Numba's own CUDA target is no longer kept up)
        from numba import cuda
    except ImportError:
        raise lacking_extra("cuda", "the CUDA back end") from None
    if not cuda.is_available():
        raise InputError("found no CUDA GPU with a working driver; use --backend cpu")
    from closecall.risk.criticality.cuda.launch import run

    return frame.with_stated_contact(run(frame))
