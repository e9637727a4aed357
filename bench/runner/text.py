"""A report as text: the targets, then every figure."""

from collections.abc import Iterator

from runner.benchmarks import Report


def number(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 999 < value < 1e7 else f"{value:.3g}"


def figure(values: Report) -> str:
    return f"{number(values['median'])} ({number(values['min'])} to {number(values['max'])})"


def bound(target: Report) -> str:
    return "".join(
        f"{key.replace('_', ' ')} {target[key]}" for key in ("at_least", "at_most") if key in target
    )


def flattened(name: str, value: object) -> Iterator[str]:
    if not isinstance(value, dict):
        yield f"{name:<63} {number(value)}"
    elif "median" in value:
        yield f"{name:<63} {figure(value)}"
    else:
        for key, inner in value.items():
            yield from flattened(f"{name} {key}".strip(), inner)


def summary(report: Report) -> Iterator[str]:
    yield f"{report['cpu']}, {report['cores']} cores. Medians, with the lowest and the highest."
    for name, part in report.items():
        if isinstance(part, dict) and "skipped" in part:
            yield f"\nSkipped {name}: {part['skipped']}"
    for target in report["targets"].values():
        yield f"\n{target['title']:<64}{bound(target)}".rstrip()
        if not target["cases"]:
            yield "  The load fell short; see the figures above."
        for case, values in target["cases"].items():
            verdict = "" if not bound(target) else "met" if values["met"] else "missed"
            yield f"  {case:<28}{figure(values):<34}{verdict}".rstrip()


def table(report: Report) -> str:
    details = {key: value for key, value in report.items() if key != "targets"}
    return "\n".join([*flattened("", details), "", *summary(report)])
