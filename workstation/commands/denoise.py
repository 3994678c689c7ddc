"""`wavefive-lab denoise`."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from device.common.terminal import JsonFlag, print_json, printable
from wavefive_base.errors import InputError
from workstation.readers.cli import ReadOptions, input_options
from workstation.targets import PICTURE_SUFFIXES, check_target

if TYPE_CHECKING:
    from workstation.denoising import Denoised

_BAR_AFTER_S = 0.5


def register(app: typer.Typer) -> None:
    app.command()(denoise)


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@input_options
def denoise(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A file of sweeps, or a recording.")],
    method: Annotated[str, _flag("NAME", "nlm, afw, cstd, atrous, diffusion or wavelet.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.npy", help="The result, in µV.")],
    options: ReadOptions,
    plot: Annotated[Path | None, _flag("FILE.png", "Draw raw beside denoised (also .svg, .pdf).")] = None,
    json: JsonFlag = False,
    band: Annotated[str | None, _flag("HZ,HZ", "Band-pass each sweep first (off).")] = None,
    reject: Annotated[float | None, _flag("UV", "Leave out sweeps that exceed this, say 15 (off).")] = None,
    strength: Annotated[
        float | None,
        typer.Option("--strength", "--lambda", metavar="UV2", help="nlm: λ (2 noise variances)."),
    ] = None,
    patch: Annotated[str | None, _flag("N[,N]", "nlm: patch, sweeps by samples (15,15).")] = None,
    search: Annotated[str | None, _flag("N[,N]", "nlm: search window, sweeps by samples (61,7).")] = None,
    sigma: Annotated[
        str | None, _flag("S,S", "nlm: the patch's Gaussian, sweeps by samples (5,0.5).")
    ] = None,
    threads: Annotated[int | None, _flag("N", "nlm: threads (one for each processor).")] = None,
    scheme: Annotated[int | None, _flag("1|2", "cstd: neighbours, or neighbours and zero-tree (1).")] = None,
    modulation: Annotated[
        float | None,
        _flag("HZ", "cstd: rows are consecutive steady-state epochs; filter them for this rate."),
    ] = None,
    scales: Annotated[
        int | None, _flag("N", "cstd, atrous, wavelet: scales treated (from the data).")
    ] = None,
    wavelet: Annotated[str | None, _flag("NAME", "cstd, wavelet: a PyWavelets name (bior4.4, sym4).")] = None,
    rule: Annotated[str | None, _flag("hard|soft", "wavelet: the threshold rule (hard).")] = None,
    mask: Annotated[str | None, _flag("gaussian|binary", "atrous: the mask (gaussian).")] = None,
    each: Annotated[
        bool, typer.Option("--each", help="atrous: enhance every sweep; write the image.")
    ] = False,
    edge: Annotated[
        float | None, _flag("UV", "diffusion: γ, the step kept as an edge (from the noise).")
    ] = None,
    steps: Annotated[int | None, _flag("N", "diffusion: iterations (20).")] = None,
    time_step: Annotated[
        float | None, _flag("DT", "diffusion: time step (0.2; 0.25 for a waveform).")
    ] = None,
    average: Annotated[
        bool, typer.Option("--average", help="diffusion: diffuse the average; write a waveform.")
    ] = False,
    profile: Annotated[
        str | None, _flag("newborn|adult|mouse", "Images: where wave V lies (newborn).")
    ] = None,
    wave_v: Annotated[float | None, _flag("MS", "Images: follow the peak near this latency.")] = None,
) -> None:
    """Denoise sweeps, for display and measurement.

    nlm and diffusion write the sweep image, the others a waveform. A denoiser gives noise a shape too: ask
    `analyze` whether there is a response.
    """
    import numpy as np

    from device.common.atomic import atomic_file
    from workstation import denoising

    check_target("-o", output, (".npy",), source)
    if plot is not None:
        check_target("--plot", plot, PICTURE_SUFFIXES, source)
        from workstation.denoising.figures import figure_of  # a missing extra fails before the work

    settings = denoising.DenoiseSettings(
        band=_numbers("--band", band, float),
        reject=reject,
        strength=strength,
        patch=_numbers("--patch", patch, int),
        search=_numbers("--search", search, int),
        sigma=_numbers("--sigma", sigma, float),
        threads=threads,
        scheme=scheme,
        modulation=modulation,
        scales=scales,
        wavelet=wavelet,
        rule=rule,
        mask=mask,
        each=each,
        edge=edge,
        steps=steps,
        time_step=time_step,
        average=average,
        profile=profile,
        wave_v=wave_v,
    )
    with _progress_bar() as progress:
        result = denoising.denoise(source, method, settings, options, progress=progress)
    with atomic_file(output) as file:
        np.save(file, result.uv)
    if plot is not None:
        with atomic_file(plot) as file:
            figure_of(result).savefig(file, format=plot.suffix[1:].lower(), dpi=110)

    for label, lines in (("note", result.notes), ("warning", result.warnings)):
        for line in lines:
            print(f"{label}: {printable(line)}", file=sys.stderr)
    if json:
        paths = {"output": printable(str(output)), "plot": plot and printable(str(plot))}
        print_json(result.to_dict() | paths)
    else:
        print("\n".join(_summary(result)))
        print(printable("Wrote " + " and ".join(str(path) for path in (output, plot) if path)))


def _numbers(flag: str, text: str | None, kind: type) -> Any:
    """A pair; whole numbers may also come singly."""
    if text is None:
        return None
    try:
        values = tuple(kind(part) for part in re.split(r"[,x×:]|(?<=\d)-", text))
    except ValueError:
        values = ()
    if len(values) == 1 and kind is int:
        return values[0]
    if len(values) != 2:
        wanted = "one or two whole numbers" if kind is int else "two numbers"
        raise InputError(f"{flag} takes {wanted} with a comma between, not {text!r}")
    return values


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, which appears only if the work turns out to be long."""
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True))
    task = bar.add_task("Denoising", start=False)

    def advance(done: int, total: int) -> None:
        bar.start_task(task)  # from the first report: loading the kernels is not the work
        bar.update(task, completed=done, total=total)
        if done < total and (bar.tasks[0].elapsed or 0) > _BAR_AFTER_S:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def _summary(result: "Denoised") -> Iterator[str]:
    import numpy as np

    shape = " × ".join(map(str, result.uv.shape))
    what = f"an image of {shape}" if result.uv.ndim == 2 else f"a waveform of {shape} samples"
    rejected = f", {result.rejected:,} rows rejected" if result.rejected else ""
    count = f"{result.sweeps:,} sweeps" if result.sweeps > 1 else "one trace"
    yield f"{result.method}: {what} from {count}{rejected}" + " (simulated)" * result.simulated
    for name, label in (("strength", "Strength λ {:.4g} µV²"), ("edge", "Edge threshold γ {:.4g} µV")):
        if name in result.parameters:
            yield label.format(result.parameters[name])
    summary = result.to_dict()
    for name, caveat in (("raw", ""), ("denoised", " (flattered: noise alone improves too)")):
        if summary[name]["beta"] is not None:
            measures = "residual noise α {alpha_uv2:.3g} µV², reproducibility β {beta:.2f}"
            yield f"{name.capitalize() + ':':10}{measures.format(**summary[name])}{caveat}"
    if result.wave_v and (found := np.isfinite(result.wave_v.latency_ms)).any():
        yield f"Wave V in {found.sum():,} of {len(found):,} rows (--json lists each):"
        for values, unit in ((result.wave_v.latency_ms, "ms"), (result.wave_v.amplitude_uv, "µV")):
            low, median, high = np.percentile(values[found], (5, 50, 95))
            yield f"  median {median:.3g} {unit}, 90 % from {low:.3g} to {high:.3g}"
