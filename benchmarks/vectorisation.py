"""Check, in the machine code, that every loop of the waveform over frequency uses AVX2 or AVX-512.

    python benchmarks/vectorisation.py

The patterns are those that LLVM writes for x86 today. If a new numba fails here, see whether waveform_speed.py agrees.
"""

import re

import numba
import numpy as np

from bilby_phenomx.waveform import mode, polarizations, projection
from bilby_phenomx.waveform.kernels import N_COEFFICIENTS, fill_coefficients, fill_mode, frequency_powers, model_table


def packed_loops(kernel):
    """Return the bodies of a kernel's innermost loops that multiply packed doubles in 256 bits or more."""
    # numba cannot show the assembly of cached code, so compile afresh with the same options.
    options = {key: value for key, value in kernel.targetoptions.items() if key != "nopython"}
    fresh = numba.njit(kernel.signatures[0], **options)(kernel.py_func)
    own = fresh.inspect_asm(fresh.signatures[0]).split(".cfi_endproc")[0].split(".Lfunc_end0")[0]
    loops = re.findall(r"^(\.?LBB\w+):((?:\n\s.*)*?)\n\s+j\w+\s+\1$", own, re.MULTILINE)
    return [body for _, body in loops if re.search(r"v(mul|fmadd\d+)pd.*[yz]mm", body)]


def main():
    polarizations([20.0], 36, 12)
    c, powers, real, imag = np.empty(N_COEFFICIENTS), frequency_powers([20.0]), np.empty(1), np.empty(1)
    fill_coefficients(model_table({}), 36.0, 12.0, 0.0, 0.0, 20.0, c)
    fill_mode(c, powers, real, imag)
    mode.fill_amplitude_and_phase(c, powers, 0, 1, real, imag)

    regions = packed_loops(mode.fill_amplitude_and_phase)
    assert len(regions) >= 5  # three of the amplitude, the inspiral's phase, and the later phase, which may be unrolled
    assert sum("vdivpd" in body for body in regions) >= 3
    for kernel, n_loops in (fill_mode, 1), (projection.fill_polarizations, 3):
        loops = packed_loops(kernel)
        assert len(loops) >= n_loops
        assert any(re.search("vroundpd|vrndscalepd", body) for body in loops)  # the sine and cosine
        assert not any("call" in body for body in loops + regions)
    print("Every loop is vectorised.")


if __name__ == "__main__":
    main()
