"""Measure the speed or the accuracy. With an experiment, repeat that part of the paper."""

import argparse
import json
import logging
import os
import signal
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bench import faults, fit, layout_faults, league, offline, speed
from bench.dataset import Dataset
from bench.report import Table
from bench.simulated import simulated_recording
from bench.simulations import SWEEPS, simulate
from bench.static import static_experiment
from bench.table_one import table_one
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.output import check_figure

_EXPERIMENTS = {name: sweep.summary for name, sweep in SWEEPS.items()} | {
    "static": "error against the number of repeats, on the real standstill logs",
    "table": "the paper's Table I, on the real drives",
}
_ACCURACY = (*league.GROUPS, "faults", "layouts", "fit", *offline.GROUPS)


def main(argv: Sequence[str] | None = None) -> int:
    args = _parse(argv)
    logging.basicConfig(format="%(message)s")
    try:
        if args.experiment:
            return _experiment(args)
        return _accuracy(args) if args.only and args.only[0] in _ACCURACY else _speed(args)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (UwbPoseError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1


def _speed(args: argparse.Namespace) -> int:
    """A missed target is a result. Only a group that could not finish is an error."""
    with tempfile.TemporaryDirectory() as scratch:
        if args.data or args.layout or args.calibration:
            recording = Dataset.open(args.data, args.layout, args.calibration).drive("fast")
            source = "the paper's fast run"
        else:
            recording = simulated_recording(Path(scratch))
            source = "a simulated drive (--data names the real recordings)"
        rows, failed = speed.measure(args.only or speed.GROUPS, recording)
    print(speed.as_json(rows, failed, source) if args.json else speed.as_table(rows, source))
    return 1 if failed else 0


def _accuracy(args: argparse.Namespace) -> int:
    report: dict[str, object] = {}
    seeds = range(args.seed, args.seed + args.seeds)
    for group in args.only:
        if group == "faults":
            rows = faults.sweep(args.kind or faults.KINDS, args.mode or faults.MODES, seeds)
            report[group], text = rows, str(faults.as_table(rows))
        elif group == "layouts":
            report[group] = rows = layout_faults.sweep(layout_faults.real_drives(args.data), seeds)
            text = str(Table.of_figures("Errors in the layout", "drive: kind", rows))
        elif group in offline.GROUPS:
            if args.data is None:
                raise UwbPoseError(f"{group} needs the real recordings; give --data")
            report[group] = rows = offline.GROUPS[group](args.data, seeds)
            text = str(Table.of_figures(group, "data", rows))
        elif group == "fit":
            tables = fit.fit(league.load(args.data), args.seeds, args.seed)
            report[group], text = [vars(it) for it in tables], "\n\n".join(map(str, tables))
        else:
            rows = league.standings(
                league.load(args.data, three=group == "league-three"),
                smooth=group == "league-smooth",
            )
            report[group] = {"rows": rows, "summary": league.summary(rows)}
            text = league.as_text(rows, league.GROUPS[group])
        if not args.json:
            print(text, end="\n\n", flush=True)
    if args.json:
        print(json.dumps(report, indent=1))
    return 0


def _experiment(args: argparse.Namespace) -> int:
    figure = args.plot or Path(__file__).parent / "results" / f"{args.experiment}.png"
    if not args.plot:
        figure.parent.mkdir(exist_ok=True)
    check_figure(figure, [args.layout, args.calibration])
    if args.experiment in SWEEPS:
        tables = simulate(SWEEPS[args.experiment], args.trials, args.seed, figure)
    else:
        dataset = Dataset.open(args.data, args.layout, args.calibration)
        if args.experiment == "static":
            tables = static_experiment(dataset, args.trials, args.seed, figure)
        else:
            tables = table_one(dataset, figure)
    print(*tables, f"Figure: {figure}", sep="\n\n")
    return 0


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./run bench",
        description=__doc__,
        epilog="experiments:\n" + "\n".join(f"  {k:10}{v}" for k, v in _EXPERIMENTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("experiment", nargs="?", choices=_EXPERIMENTS, help="see below")
    add = parser.add_argument_group("the paper's recordings").add_argument
    folder = os.environ.get("UWB_POSE_DATA") or None
    add("--data", type=Path, default=folder, metavar="DIR", help="default: $UWB_POSE_DATA")
    add("--layout", type=Path, metavar="YAML", help="the room, if the folder lacks it")
    add("--calibration", type=Path, metavar="YAML", help="its calibration, likewise")
    add = parser.add_argument_group("speed and accuracy").add_argument
    alone = "run this group alone; repeatable. Those from day on run only when they are named"
    add("--only", choices=speed.GROUPS + speed.ON_REQUEST + _ACCURACY, action="append", help=alone)
    add("--json", action="store_true", help="print JSON in place of the table")
    add = parser.add_argument_group("--only faults, layouts and fit").add_argument
    add(
        "--seeds",
        type=int,
        default=faults.SEEDS,
        metavar="N",
        help="from --seed on; for fit, pairs of candidates (default: %(default)s)",
    )
    add("--kind", choices=faults.KINDS, action="append", help="repeatable; default: all")
    add("--mode", choices=faults.MODES, action="append", help="repeatable; default: all")
    add = parser.add_argument_group("experiments").add_argument
    add("--trials", type=int, default=1000, metavar="N", help="for each point (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--plot", type=Path, metavar="FILE", help="default: bench/results/EXPERIMENT.png")
    args = parser.parse_args(argv)
    if min(args.trials, args.seeds) < 1 or args.seed < 0:
        parser.error("--trials and --seeds must be at least 1, and --seed at least 0")
    if len({group in _ACCURACY for group in args.only or ()}) > 1:
        parser.error("speed and accuracy have separate tables; run their groups separately")
    if args.experiment and (args.only or args.json):
        parser.error("--only and --json do not go with an experiment")
    if args.plot and not args.experiment:
        parser.error("--plot needs an experiment")
    return args
