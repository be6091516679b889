from gpusar.cli import program

if __name__ == "__program__":
    raise SystemExit(program())
