"""The chirp-z transform and the keystone, as sweeps that processors and public functions share."""

import numpy as np

from gpusar.backends.lines import Filter, Multiply, Pass, Step, Sweep, Transform, along, fast_length, phasor


def chirp_z_sweep(
    count: int,
    outputs: range,
    step: np.ndarray,
    lines: int,
    *,
    origin: float = 0,
    start: np.ndarray | float = 0.0,
    gain: np.ndarray | float = 1.0,
) -> Sweep:
    """X[k] = gain * sum over n of x[n] exp(2j pi (start + step k)(n - origin)), for k in `outputs` (Bluestein).

    `step`, `start` and `gain` hold one value, or one for each line. Complex steps and starts spiral off the circle.
    """
    length = fast_length(count + len(outputs) - 1)
    index = np.arange(length)
    n, k = np.minimum(index, count - 1) - origin, np.minimum(index, len(outputs) - 1) + float(outputs.start)
    lag = np.where(index < len(outputs), index, np.maximum(index - length, 1 - count)) + outputs.start + origin
    chirp = np.empty((len(step), length), np.complex64)
    for line, value in enumerate(step):
        chirp[line] = np.fft.fft(_spiral(-value * lag**2 / 2), norm="forward")
    steps, starts, gains = (np.broadcast_to(table, lines) for table in (step, start, gain))
    before: Step
    after: Step
    if np.isrealobj(steps) and np.isrealobj(starts):
        before, after = Multiply([(steps / 2, n**2), (starts, n)]), Multiply([(steps / 2, k**2)], line_gain=gains)
    else:
        before = Filter(_spiral(np.outer(steps / 2, n**2) + np.outer(starts, n)).astype(np.complex64))
        after = Filter((_spiral(np.outer(steps / 2, k**2)) * gains[:, None]).astype(np.complex64))
    convolve = Multiply(sample_gain=chirp[0]) if len(step) == 1 else Filter(chirp)
    program = [before, Transform.FORWARD, convolve, Transform.INVERSE, after]
    return Sweep(length, program, keep=range(len(outputs)), read_count=count)


def _spiral(turns: np.ndarray) -> np.ndarray:
    return phasor(turns.real) * np.exp(-2 * np.pi * turns.imag) if np.iscomplexobj(turns) else phasor(turns)


def keystone_passes(pulses: int, scales: np.ndarray, count: int) -> list[Pass]:
    """Row i of the result is each column at (i - count // 2) * (pulses / count) / scale from pulse `pulses // 2`.

    Bin q of the first pass is the same look angle at every frequency, and keeping `count` of them presums for free.
    """
    lines, half = len(scales), count // 2
    bins = range(-half, count - half)
    spectrum = chirp_z_sweep(pulses, bins, -scales / pulses, lines, origin=pulses // 2, gain=scales / pulses)
    if fast_length(count) != count:
        return [Pass(0, [spectrum]), Pass(0, [chirp_z_sweep(count, bins, np.array([1 / count]), lines, origin=half)])]
    recentre = Multiply(sample_gain=phasor(-half * np.arange(count) / count))
    return [Pass(0, [spectrum]), along(0, count, Transform.INVERSE, recentre, keep=bins)]
