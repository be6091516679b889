"""Simulate a scene, focus it, and write pictures of the result.

example:
  gpusar demo -o demo
"""

import argparse
import time

from gpusar.cli import options, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser)
    options.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    from gpusar import io, plan, quality, simulate
    from gpusar.io import quicklook
    from gpusar.io.simulated import write_scene
    from gpusar.model.files import replacing

    folder, backend = options.make_folder(arguments.output), options.backend(arguments)
    print(f"simulating {options.SCENES[arguments.scene]}", flush=True)
    scene = simulate.scene(arguments.scene, seed=arguments.seed)
    write_scene(folder, scene)
    planned = plan(scene.acquisition, scene.echoes.shape, backend=backend, edges="valid")
    planned(scene.echoes)  # the first call compiles and fills the caches
    started = time.perf_counter()
    image = planned(scene.echoes)
    seconds = time.perf_counter() - started
    io.write(folder / "image.h5", image)
    io.write(folder / "image.png", image)
    response = quality.point_response(image, *scene.targets[len(scene.targets) // 2])
    with replacing(folder / "point.png") as temporary:
        quicklook.save_figure(temporary, quality.plot_point_response(image, response))
    print(*report.response_lines(response), sep="\n")
    print(f"wrote {folder / 'image.png'}, with point.png, image.h5 and the raw scene beside it")
    print(report.closing_line(scene.echoes.shape, scene.acquisition.radar.prf, seconds, image.algorithm, backend.name))
