"""Tables and a plot from the benchmark's results."""

from pathlib import Path

from matplotlib.figure import Figure

_COLOURS = {"sweep": "#d55e00", "diffeqsolve": "#0072b2", "heyoka": "#009e73", "numba": "#cc79a7"}


def tables(results: dict) -> str:
    lines = [
        results["software"],
        "",
        "| Plane | Method | Points | CPU µs a point | Ratio | Wall s | Peak MB | Wrong labels |",
        "|---|---|--:|--:|--:|--:|--:|--:|",
    ]
    for plane, methods in results["planes"].items():
        for method, run in methods.items():
            name = method + (f", batch {run['batch']}" if run.get("batch", 1) > 1 else "")
            lines.append(
                f"| {plane if method == 'sweep' else ''} | {name} | {run['points']:,} "
                f"| {run['cpu_us']:,.1f} | {run['cpu_us'] / methods['sweep']['cpu_us']:.3g} "
                f"| {run['wall_s']:.1f} | {run['peak_mb']:.0f} | {run['wrong']:.2%} |"
            )
    undecided = (
        f"{plane} {methods['sweep']['undecided']:,}" for plane, methods in results["planes"].items()
    )
    lines += ["", f"Points that sweep left undecided or failed: {', '.join(undecided)}."]
    if first := results.get("first_maps"):
        lines += ["", "| First map, nothing cached | Seconds | Ratio |", "|---|--:|--:|"]
        for method, seconds in first["whole_process"].items():
            ratio = seconds / first["whole_process"]["sweep"]
            lines.append(f"| fear_food, 200 x 200, {method} | {seconds:.1f} CPU | {ratio:.3g} |")
        lines += [f"| {name}, 32 x 32 | {s:.1f} CPU | |" for name, s in first["wide"].items()]
        lines.append(f"| fear_food, 100 x 100, after an edit | {first['edit_s']:.1f} wall | |")
    if scaling := results.get("scaling"):
        one, two, ten = (scaling[key] for key in ("one_worker", "two_workers", "ten_layers"))
        lines += [
            "",
            "| fear_food | CPU µs a point | Wall s | Peak MB | Ratio |",
            "|---|--:|--:|--:|---|",
            f"| One worker on one core | {_costs(one)} | |",
            f"| Two workers | {_costs(two)} | {one['wall_s'] / two['wall_s']:.2f} times as fast |",
            f"| Two workers, {ten['points']:,} points | {_costs(ten)} "
            f"| {ten['wall_s'] / two['wall_s']:.1f} times the time, "
            f"{ten['peak_mb'] / two['peak_mb']:.2f} times the memory |",
            f"| 100 x 100, whole process, kernels stored | | {scaling['small_map_s']:.1f} | | |",
            "",
            "| Plane | Under Python's lock, at most | 64 cores in one process | In 16 processes |",
            "|---|--:|--:|--:|",
            *(
                f"| {plane} | {share:.0%} | {speed_up(share, 64):.0f} "
                f"| {16 * speed_up(share, 4):.0f} |"
                for plane, share in scaling["under_the_lock"].items()
            ),
        ]
    return "\n".join(lines) + "\n"


def speed_up(share: float, threads: int) -> float:
    """For threads that queue for one lock: the machine-repair model, by mean value analysis."""
    queue = rate = 0.0
    for count in range(1, threads + 1):
        wait = share * (1 + queue)
        rate = count / (1 - share + wait)
        queue = rate * wait
    return rate


def _costs(run: dict) -> str:
    return f"{run['cpu_us']:.1f} | {run['wall_s']:.1f} | {run['peak_mb']:.0f}"


def plot(results: dict, path: Path) -> None:
    planes = results["planes"]
    figure = Figure((2.6 * len(planes) + 0.5, 3.4), layout="constrained")
    axes = figure.subplots(1, len(planes), squeeze=False, sharey=True)[0]
    for ax, (plane, methods) in zip(axes, planes.items(), strict=True):
        for method, run in methods.items():
            curve = sorted(run.get("curve", [run]), key=lambda point: point["cpu_us"])
            x, y = [p["cpu_us"] for p in curve], [100 * p["wrong"] for p in curve]
            marker, size = ("*", 14) if method == "sweep" else ("o", 4)
            ax.plot(
                x, y, marker=marker, ms=size, color=_COLOURS[method], label=method, clip_on=False
            )
        ax.set(title=plane, xscale="log", xlabel="CPU time per point (µs)")
        ax.set_yscale("symlog", linthresh=0.1)
    axes[0].set(ylabel="wrong labels (%)", ylim=(0, 100))
    axes[0].set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=130)
