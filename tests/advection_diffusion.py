"""Independent solutions of the advection–dispersion equation in a periodic box."""

import numpy as np
from scipy import fft, special

import flowstretch as fs
from flowstretch.flow.collection import _rescaled


def _wavenumbers(shape, size):
    kx = 2 * np.pi * fft.rfftfreq(shape[1], size[0] / shape[1])
    ky = 2 * np.pi * fft.fftfreq(shape[0], size[1] / shape[0])[:, None]
    kx[-1] = ky[shape[0] // 2] = 0
    return kx, ky


def _dispersed(u, v, dispersivity, slope_x, slope_y):
    """Bear's tensor times the gradient."""
    speed, (along, across) = np.hypot(u, v), dispersivity
    excess = (along - across) * (u * slope_x + v * slope_y) / speed
    return across * speed * slope_x + excess * u, across * speed * slope_y + excess * v


def solved(u, v, initial, size, diffusivity, times, dispersivity=(0, 0)):
    """Yield c at each time, by Fourier derivatives and Runge–Kutta steps. Arrays are on (y, x)."""
    kx, ky = _wavenumbers(initial.shape, size)
    fastest = max(dispersivity) * np.hypot(u, v) * (kx.max() ** 2 + ky.max() ** 2)
    longest = 2.5 / (np.abs(u) * kx.max() + np.abs(v) * ky.max() + fastest).max()
    # Single precision is twice as fast, and good to 1e-5.
    u, v, initial, kx, ky = (each.astype("f4") for each in (u, v, initial, kx, ky))

    def carried(modes):
        slopes = [fft.irfft2(1j * k * modes, initial.shape) for k in (kx, ky)]
        rate = -fft.rfft2(u * slopes[0] + v * slopes[1])
        if any(dispersivity):
            flux_x, flux_y = _dispersed(u, v, dispersivity, *slopes)
            rate += 1j * (kx * fft.rfft2(flux_x) + ky * fft.rfft2(flux_y))
        return rate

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


def measures(field, u, v, size, diffusivity, dispersivity=(0, 0)):
    """A strip's curves, from a field of `solved`."""
    field, area = field.astype(float), np.prod(size) / field.size
    modes = fft.rfft2(field)
    x, y = (fft.irfft2(1j * k * modes, field.shape) for k in _wavenumbers(field.shape, size))
    flux_x, flux_y = _dispersed(u, v, dispersivity, x, y) if any(dispersivity) else (0, 0)
    entropy = special.entr(np.maximum(field, 0) / (area * field.sum())).sum() * area
    return {
        "squared_concentration": area * np.sum(field**2),
        "dissipation": area * np.sum(diffusivity * (x * x + y * y) + x * flux_x + y * flux_y),
        "highest_concentration": field.max(),
        "dilution_index": np.exp(entropy),
    }


def _mean_and_noise(values):
    return values.mean(), values.std() / np.sqrt(len(values))


def against_particles(strip, flow, place, solute, count, points, walkers):
    """The errors of a strip along x = `place`, at the last of three even times, with their noise.

    They are those of the field, of ∫c² and of the dissipation. Particles X from the strip give
    ∫ĉc as M·⟨ĉ(X)⟩, and that differs from ∫ĉ² by half as much as ∫c² does. At some of them, walkers
    that go back in the reversed flow give c itself.
    """
    curves, width, rng = strip.curves, strip.dataset.attrs["width"], np.random.default_rng(1)
    times, (length, height) = curves["time"].values, flow.bounds[1::2]
    x = place + width / np.sqrt(2) * rng.normal(size=count)
    y = (np.arange(count) + rng.random(count)) * height / count
    in_fluid = flow.domain.walls.in_fluid(x, y)
    mass = np.sqrt(np.pi) * width * height * in_fluid.mean()
    moved = fs.transport(flow, np.column_stack([x, y])[in_fluid], times=times, seed=2, **solute)
    first, last = (
        2 * mass * strip.concentration(moved.x[:, at], moved.y[:, at], times[at]).values
        - float(curves["squared_concentration"][at])
        for at in (0, -1)
    )
    square, square_noise = _mean_and_noise(last / float(curves["squared_concentration"][-1]))
    loss = 2 * (times[-1] - times[0]) * curves["dissipation"].values @ [1 / 6, 2 / 3, 1 / 6]
    dissipation, dissipation_noise = _mean_and_noise((first - last) / loss)

    ends = np.column_stack([moved.x[:, -1], moved.y[:, -1]])[rng.choice(len(last), points)]
    backward = _rescaled(flow, flow.attrs, 1, -1)
    back = fs.transport(backward, ends.repeat(walkers, axis=0), times=times[-1], seed=3, **solute)
    offsets = (back.x.values - place + length / 2) % length - length / 2
    halves = np.exp(-((offsets / width) ** 2)).reshape(points, 2, -1).mean(axis=2).T
    ours = strip.concentration(*ends.T, times[-1]).values
    # The product of two independent differences has none of the walkers' noise in its mean.
    squares = np.prod(halves - ours, axis=0) / np.maximum(ours, halves.mean(axis=0)) / ours.mean()
    field, noise = _mean_and_noise(squares)
    field = np.sqrt(max(field, 0))
    return (
        (field, np.sqrt(field**2 + noise) - field),
        (1 / square - 1, square_noise),
        (1 / dissipation - 1, dissipation_noise),
    )
