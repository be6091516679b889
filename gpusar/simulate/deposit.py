"""The inner loop of `ground_echoes`: each scatterer as an impulse on a finely sampled range line."""

import math

import numpy as np

from gpusar.backends.numba.runtime import kernel

_RUN = 512


@kernel
def deposit(
    start: int,
    stop: int,
    points: np.ndarray,
    amplitudes: np.ndarray,
    senders: np.ndarray,
    listeners: np.ndarray,
    first_range: np.ndarray,
    sines: np.ndarray,
    gains: np.ndarray,
    sampling: tuple[float, float, int],
    lines: np.ndarray,
) -> None:
    spacing, wavelength, samples = sampling
    last_gain = len(gains) - 1
    per_sine = last_gain / (sines[-1] - sines[0])
    beam, place, cosine, sine = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    for pulse in range(start, stop):
        sx, sy, sz = senders[pulse, 0], senders[pulse, 1], senders[pulse, 2]
        lx, ly, lz = listeners[pulse, 0], listeners[pulse, 1], listeners[pulse, 2]
        near, lowest, line = first_range[pulse], sines[0], lines[pulse]
        for first in range(0, len(amplitudes), _RUN):
            x, y, z = points[0, first : first + _RUN], points[1, first : first + _RUN], points[2, first : first + _RUN]
            for n in range(len(x)):  # free of branches and calls, so that it vectorises
                outward = math.sqrt((x[n] - sx) ** 2 + (y[n] - sy) ** 2 + (z[n] - sz) ** 2)
                distance = (outward + math.sqrt((x[n] - lx) ** 2 + (y[n] - ly) ** 2 + (z[n] - lz) ** 2)) / 2
                beam[n] = ((x[n] - (sx + lx) / 2) / outward - lowest) * per_sine
                place[n] = (distance - near) / spacing
                turns = -2 * distance / wavelength
                # Taylor series of an eighth of the angle, doubled three times.
                angle = (turns - np.rint(turns)) * (np.pi / 4)
                square = angle * angle
                s = angle * (1 - square * (1 / 6 - square * (1 / 120 - square / 5040)))
                c = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square / 40320)))
                s, c = 2 * s * c, c * c - s * s
                s, c = 2 * s * c, c * c - s * s
                sine[n], cosine[n] = 2 * s * c, c * c - s * s
            for n in range(len(x)):
                if 0 <= beam[n] < last_gain and 0 <= place[n] < samples:
                    entry, gate = int(beam[n]), int(place[n])
                    gain = gains[entry] + (gains[entry + 1] - gains[entry]) * (beam[n] - entry)
                    value = amplitudes[first + n] * gain * complex(cosine[n], sine[n])
                    later = value * (place[n] - gate)
                    line[gate] += value - later
                    line[gate + 1] += later
