"""An independent solution of the advection–diffusion equation in a periodic box."""

import numpy as np
from scipy import fft


def solved(u, v, initial, size, diffusivity, times):
    """Yield c at each time, by Fourier derivatives and Runge–Kutta steps. Arrays are on (y, x)."""
    rows, columns = initial.shape
    kx = 2 * np.pi * fft.rfftfreq(columns, size[0] / columns)
    ky = 2 * np.pi * fft.fftfreq(rows, size[1] / rows)[:, None]
    kx[-1] = ky[rows // 2] = 0
    longest = 2.5 / (np.abs(u) * kx.max() + np.abs(v) * ky.max()).max()
    # Single precision is twice as fast, and good to 1e-5.
    u, v, initial, kx, ky = (each.astype("f4") for each in (u, v, initial, kx, ky))

    def carried(modes):
        slopes = (fft.irfft2(1j * k * modes, initial.shape) for k in (kx, ky))
        return -fft.rfft2(u * next(slopes) + v * next(slopes))

    modes, now = fft.rfft2(initial), 0
    for time in times:
        count = int(np.ceil((time - now) / longest))
        step, now = float(time - now) / count, time
        decay = np.exp(-diffusivity * (kx**2 + ky**2) * step / 2)  # exact, over half a step
        for _ in range(count):
            a = carried(modes)
            b = carried(decay * (modes + step / 2 * a))
            c = carried(decay * modes + step / 2 * b)
            d = carried(decay * (decay * modes + step * c))
            modes = decay * (decay * (modes + step / 6 * a) + step / 3 * (b + c)) + step / 6 * d
        yield fft.irfft2(modes, initial.shape)
