"""Measure aptjax beside its peers, on the same samples and cores.

    python benchmarks/speed.py                             everything
    python benchmarks/speed.py --only ape steady --quick   see that some sections work
    python benchmarks/speed.py --json speed.json           keep the results, beside earlier ones
    python benchmarks/speed.py --json speed.json --show --chart docs/images/speed.png

Tables go to standard output, in Markdown. Run nothing else on the machine meanwhile.
"""

import argparse
import json
import os
import sys
import warnings
from pathlib import Path

import speed_batches
import speed_chart
import speed_cold
import speed_commands
import speed_nassar
import speed_scaling
import speed_steady
from measuring import machine, timed, worker_pool
from speed_tables import section_text, summary_text

SECTIONS = dict.fromkeys(speed_batches.SECTIONS, speed_batches.measure) | {
    "cold": speed_cold.measure,
    "steady": speed_steady.measure,
    "commands": speed_commands.measure,
    "scaling": speed_scaling.measure,
    "nassar": speed_nassar.measure,
}


def main(arguments=None):
    options, stored = _parse(arguments)
    chosen = [name for name in SECTIONS if name in (options.only or SECTIONS)]
    results = {}
    for name, section in _recall(chosen, stored) if options.show else _measure(chosen, options):
        results[name] = stored[name] = section
        if options.json and not options.show:
            _store(stored, options.json)
        print(section_text(name, section), end="\n\n", flush=True)
    print(summary_text(results))
    if options.chart:
        speed_chart.draw(stored["cold"], options.chart)


def _parse(arguments):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, metavar="SECTION", help=", ".join(SECTIONS))
    add("--quick", action="store_true", help="use few samples")
    add("--reps", type=int, help=f"replicates for Nassar's study, in place of {speed_nassar.REPS}")
    add("--json", type=Path, metavar="FILE", help="merge the sections measured into this file")
    add("--show", action="store_true", help="measure nothing, and print what the file holds")
    add("--chart", type=Path, metavar="IMAGE", help="draw the section cold")
    options = parser.parse_args(arguments)
    options.say = lambda step: print(f"  {step}", file=sys.stderr, flush=True)

    # Every mistake is refused now, and not after minutes of measuring.
    if options.reps is not None and options.reps < 2:
        parser.error("--reps must be at least 2")
    for path in filter(None, (options.json, options.chart)):
        if not path.parent.is_dir():
            parser.error(f"there is no folder {path.parent}")
    stored = _load(options.json, parser) if options.json and options.json.exists() else {}
    if options.show and not stored.keys() & (options.only or SECTIONS):
        parser.error("--show needs --json with a file that holds some of the sections asked for")
    available = {*stored, *(() if options.show else options.only or SECTIONS)}
    if options.chart and "cold" not in available:
        parser.error("--chart needs the section cold")
    return options, stored


def _measure(chosen, options):
    os.environ["APTJAX_CACHE"] = "off"  # so that a first call includes its compiling
    import aptjax as apt

    warnings.simplefilter("ignore", apt.FitWarning)
    with worker_pool() as pool:
        for name in chosen:
            print(f"Measuring {name}", file=sys.stderr, flush=True)
            section, seconds = timed(SECTIONS[name], name, pool, options)
            options.say(f"took {seconds:.0f} s")
            yield name, section | {"machine": machine(), "quick": options.quick}


def _recall(chosen, stored):
    return [(name, stored[name]) for name in chosen if name in stored]


def _in_order(stored):
    return dict(_recall(SECTIONS, stored))


def _load(path, parser):
    try:
        stored = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        stored = None
    if not isinstance(stored, dict) or stored.keys() - SECTIONS.keys():
        parser.error(f"{path} does not hold this benchmark's results, so name another file")
    return stored


def _store(stored, path):
    unfinished = path.with_name(path.name + ".part")
    unfinished.write_text(json.dumps(_in_order(stored), indent=1) + "\n", "utf-8")
    unfinished.replace(path)


if __name__ == "__main__":
    main()
