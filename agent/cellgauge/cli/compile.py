"""cellgauge compile"""

import typer


def command() -> None:
    """Build the kernels ahead of time, which halves the memory.

    It writes one file into the kernel cache, CELLGAUGE_CACHE or else ~/.cache/cellgauge, and
    prints its path. That needs a C++ compiler and Python's headers. You can copy the file, under
    its name, to a machine with the same architecture and versions of Python and cellgauge.

    \b
    Example:
      cellgauge compile
    """
    from cellgauge.tools.compile import CannotCompile, build_module, sound_module

    if file := sound_module():
        typer.echo("The kernels are compiled already.", err=True)
    else:
        typer.echo("Compiling the kernels. On a small board that takes minutes.", err=True)
        try:
            file = build_module()
        except CannotCompile as error:
            typer.echo(f"error: {error}\nWithout it the kernels compile at first use.", err=True)
            raise typer.Exit(1) from error
    typer.echo(file)
