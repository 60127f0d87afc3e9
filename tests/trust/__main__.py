"""Solve random models and compare them with enumeration: `python -m tests.trust 10000 --record trust.jsonl`."""

import argparse
import json
import sys
import time
import traceback
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from tests.trust import families, medium, medium_families, paths, trials


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.trust", description=__doc__)
    parser.add_argument("count", type=int, help="the number of models")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--record", type=Path, help="a file with a line for each seed; those that passed are not rerun")
    parser.add_argument(
        "--backends", nargs="+", choices=trials.BACKENDS, help="by default all installed, or HiGHS with --medium"
    )
    parser.add_argument("--family", choices=sorted({*families.FAMILIES, *medium_families.FAMILIES}))
    parser.add_argument("--medium", action="store_true", help="15 to 40 events, and numbers as in real data")
    parser.add_argument("--changes", nargs="*", choices=medium.CHANGES, help="with --medium: these, not drawn ones")
    parser.add_argument("--show", action="store_true", help="print each model and its options")
    given = parser.parse_args(arguments)
    if given.family not in (None, *(medium_families if given.medium else families).FAMILIES):
        parser.error(f"there is no {'medium' if given.medium else 'small'} family {given.family}")
    if given.changes is not None and not given.medium:
        parser.error("--changes needs --medium")
    backends = given.backends or (["highs"] if given.medium else trials.installed())
    seeds = range(given.first, given.first + given.count)
    accepted = medium.ACCEPTED if given.medium else trials.ACCEPTED
    run = partial(medium.run, changes=given.changes) if given.medium else trials.run

    records = _read(given.record)
    with ExitStack() as stack:
        file = given.record and stack.enter_context(given.record.open("a", buffering=1))
        for seed in seeds:
            if seed in records and records[seed]["ending"] in accepted:
                continue
            if given.show and given.medium:
                written, _, changes = medium.draw(seed, given.family, given.changes)
                written.model.pprint()
                print(changes, written.style, medium.draw_options(seed, backends), sep="\n")
            elif given.show:
                written = trials.draw(seed, given.family)
                written.model.pprint()
                print(written.sketch, written.style, trials.draw_options(seed, written.sketch, backends), sep="\n")
            records[seed] = _trial(run, seed, backends, given.family, accepted)
            if file:
                file.write(f"\n{json.dumps(records[seed])}")
    chosen = [records[seed] for seed in seeds]
    return medium.summarise(chosen) if given.medium else _summarise(chosen, backends)


def _read(path):
    records = {}
    for line in path.read_text().splitlines() if path and path.exists() else ():
        try:
            record = json.loads(line)
        except ValueError:  # cut short by a kill
            continue
        records[record["seed"]] = record
    return records


def _trial(run, seed, backends, family, accepted):
    start, taken, detail = time.process_time(), (), ""
    try:
        ending, taken = run(seed, backends, family)
    except AssertionError as error:
        ending, detail = "WRONG", str(error) or traceback.format_exc(-1)
    except Exception:
        ending, detail = "CRASH", traceback.format_exc(-2)
    if ending not in accepted:
        print(f"seed {seed}: {ending} {detail}", flush=True)
    return {"seed": seed, "ending": ending, "paths": sorted(taken), "seconds": round(time.process_time() - start, 3)}


def _summarise(records, backends):
    counts = Counter(name for record in records for name in (f"ending: {record['ending']}", *record["paths"]))
    wanted = [f"ending: {ending}" for ending in trials.ENDINGS] + [f"backend: {name}" for name in backends]
    wanted += [f"algorithm: {name}" for name in ("auto", "ccg", "benders")]
    native = {"gurobi", "cplex", "scip"} & set(backends)
    wanted += [path for path in paths.PATHS if native or "indicator:native" not in path]
    for name in sorted({*counts, *wanted}):
        print(f"{counts[name]:7}  {name}")
    failed = [record["seed"] for record in records if record["ending"] not in trials.ACCEPTED]
    missed = [name for name in wanted if not counts[name]]
    print(f"{len(records)} models in {sum(record['seconds'] for record in records):.0f} CPU seconds")
    print(f"failed seeds: {failed or 'none'}; never reached: {missed or 'nothing'}")
    return int(bool(failed or missed))


if __name__ == "__main__":
    sys.exit(main())
