"""The figures of docs/accuracy.md. The tests hold each to its limit; this prints what they come to."""

import math
import warnings

import numpy as np
import pytest

import gpusar
from gpusar import insar
from gpusar.imaging import LomaOptions
from gpusar.multichannel import calibrate
from gpusar.quality import error_db, point_response
from gpusar.simulate import Scatterers, pair_echoes, point_echoes
from tests.autofocus.test_histories import medians
from tests.imaging.test_loma import worst_figures
from tests.imaging.test_psap import documented_weight
from tests.insar.test_pair import phase_errors
from tests.support import reference
from tests.support.channels import Array
from tests.support.pairs import CASES, baseline_of
from tests.support.scenes import five_points, lit_throughout, squinted_grid, swaying, ultra_wideband


def test_chirp_scaling(report):
    for degrees in (0, 5, 10, 20):
        acquisition, *places = five_points(degrees)
        image = gpusar.focus(point_echoes(acquisition, (1024, 2304), Scatterers.at(acquisition, *places)), acquisition)
        found = [reference.point_errors(image, *place) for place in zip(*places, strict=True)]
        worst = np.max(
            [(p.range.width, p.range.pslr_db, p.azimuth.width, p.azimuth.pslr_db, *rest) for p, *rest in found], axis=0
        )
        report(
            "chirp scaling at {} degrees: range {:.3f} m {:.2f} dB, azimuth {:.3f} m {:.2f} dB, {:.4f} pixel".format(
                degrees, *worst[:5]
            ),
            worst[5],
            unit="deg",
        )


def test_pairs(report):
    figures = []
    for degrees, length, mode in CASES:
        (acquisition, *places), baseline = five_points(degrees), baseline_of(length, mode)
        targets = Scatterers.at(acquisition, *places)
        pair = insar.focus_pair(
            *pair_echoes(acquisition, (1024, 2304), targets, baseline.offset, mode=mode), acquisition, baseline
        )
        peaks = [
            [point_response(image, *place) for image in (pair.primary, pair.secondary)]
            for place in zip(*places, strict=True)
        ]
        apart = max(max(abs(one.row - other.row), abs(one.column - other.column)) for one, other in peaks)
        figures.append((apart, phase_errors(pair, targets, acquisition).max()))
    report("pairs, worst of 8 cases: misregistration", np.max(figures, axis=0)[0], at_most=0.03, unit="px")
    report("  interferometric phase error", np.max(figures, axis=0)[1], at_most=0.2, unit="deg")


def test_loma(report):
    acquisition, shape, grid = squinted_grid()
    places = 20e3 * np.exp(1j * np.radians([35.70, 40, 44.30]))
    targets = np.c_[places.imag + 2159 / 2 * acquisition.pulse_spacing, places.real]
    for published in (True, False):
        with warnings.catch_warnings(action="ignore"):
            image = gpusar.focus(
                lit_throughout(acquisition, shape, targets), acquisition, options=LomaOptions(published=published)
            )
        for name, target in zip("ABC", targets, strict=True):
            peak = point_response(image, *target)
            cuts = "; ".join(
                f"{cut.width:.2f} / {cut.pslr_db:.2f} / {cut.islr_db:.2f}" for cut in (peak.azimuth, peak.range)
            )
            report(
                f"LOMA{'' if published else '+'} {name}: {cuts}",
                math.dist((peak.along_track, peak.closest_range), target),
                unit="m",
            )
    worst = worst_figures(gpusar.focus(lit_throughout(acquisition, shape, grid), acquisition), grid, shape[0])
    report(
        "LOMA+, 25 targets: widths {:.2%} {:.2%}, PSLR {:.2f} {:.2f}, {:.3f} m".format(*worst[:5]), worst[5], unit="rad"
    )


@pytest.mark.parametrize(("name", "sway"), [("small", 0), ("small", 8), ("large", 0)])
def test_psap(report, name, sway):
    acquisition, shape, grid, targets = ultra_wideband(name, altitude=150 * bool(sway))
    acquisition = swaying(acquisition, shape[0], sway) if sway else acquisition
    echoes, some = point_echoes(acquisition, shape, Scatterers.at(acquisition, *targets[:18].T)), np.s_[::3, ::7]
    places = (axis[some] for axis in grid.from_pixel(*np.indices(grid.shape)))
    truth = reference.backproject(echoes, acquisition, *places, weight=documented_weight(acquisition, shape))
    for algorithm in ("psap", "backprojection"):
        image = gpusar.focus(echoes, acquisition, algorithm, grid=grid)
        report(
            f"{algorithm}, {name} scene, {sway} m of sway: error against float64",
            error_db(image.data[some], truth),
            unit="dB",
        )


@pytest.mark.parametrize("name", ["S+10", "S0", "dense", "variant", "ISAR15"])
def test_autofocus(report, name):
    for method in ("relax", "pga", "relax-sequential"):
        found, bound = medians(name, method, 10 if method == "relax" and name != "ISAR15" else 5)
        report(f"autofocus {name} (bound {bound:.3f}): {method}", found, unit="rad")


@pytest.mark.parametrize(
    ("array", "snr_db", "method"),
    [
        (Array(), 20, "subspace"),
        *((Array(), snr_db, "covariance") for snr_db in (20, 0)),
        *(
            (Array(**change), 20, "covariance")
            for change in ({"errors": "constant"}, {"pattern": "sinc"}, {"centroid": 1300.0})
        ),
        *((Array(channels=count), 20, "covariance") for count in (2, 4, 8)),
    ],
)
def test_channels(report, array, snr_db, method):
    with warnings.catch_warnings(action="ignore"):
        found = [
            calibrate(array.clutter(snr_db, seed), array.acquisition, array.offsets, method=method) for seed in range(4)
        ]
    ghosts = np.mean([array.ghost_db(each, filter="inverse") for each in found])
    label = f"{array.channels} channels, {array.pattern}, {array.errors}, {array.centroid:g} Hz, {snr_db} dB, {method}"
    report(f"{label}: ghosts {ghosts:.1f} dB", np.mean([array.phase_error(each) for each in found]), unit="deg")
