"""The commands that show what there is: models, optimizers, runs and reports."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.common import Sites, open_config, open_lake, option
from flows.console import out, print_table, progress_bar, say
from wind.core.errors import ConfigError, LakeError

if TYPE_CHECKING:
    from wind.recipes.recipe import Recipe


def _keys(data: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in data.items():
        if isinstance(value, Mapping) and value:
            yield from _keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps('none' if value is None else value)}"


def _as_run(recipe: "Recipe") -> dict[str, Any]:
    """A recipe's keys, with the ranges that a search takes from its part where the recipe names none."""
    keys = recipe.model_dump(mode="json")
    for name, member in recipe.blend.members.items() if recipe.blend else ():
        keys["blend"]["members"][name] = _as_run(member)
    for stage, search in keys["tuning"].items():
        if isinstance(search, dict) and not search["space"] and (part := getattr(recipe, stage)):
            search["space"] = {setting: values.model_dump() for setting, values in part.search_space().items()}
    return keys


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print its keys for --set; with --site, as set there.")
    ] = None,
    site: Sites = None,
    budget: Annotated[
        str | None, option(metavar="quick|standard|paper", help="The budget of NAME. Default: the site's, or standard.")
    ] = None,
) -> None:
    """List the models, the parts that they are made of, and the trained models in the lake."""
    import pandas as pd

    from wind.recipes.presets import PRESETS, catalogue, resolve

    config = open_config()
    lake = open_lake()
    if name:
        if site and len(site) > 1:
            raise ConfigError("A model's keys are shown for one site at a time; give --site once.")
        if site:
            recipe = config.recipe(lake.settings(site[0], config, model=name, budget=budget))
        else:
            recipe = resolve(name, budget or "standard", None, config.recipes)  # type: ignore[arg-type]
        out.print("\n".join(_keys(_as_run(recipe))))
        return
    for chosen in site or ():
        lake.settings(chosen, config)
    if not site:
        summaries = {preset: entry.summary for preset, entry in PRESETS.items()}
        summaries |= dict.fromkeys(config.recipes, f"Defined in {config.path}")
        print_table(pd.DataFrame(summaries.items(), columns=["--model", "what it is"]), "Models")
        parts = [(key, kind, text) for key, kinds in catalogue().items() for kind, text in kinds.items()]
        print_table(pd.DataFrame(parts, columns=["key", "value", "what it is"]), "\nParts, for --set KEY=VALUE")
        out.print()
    stored = pd.concat(map(lake.models.table, site)) if site else lake.models.table(None)
    if stored.empty:
        out.print(f"The lake {lake.url} has no trained models{' of that site' if site else ''}; wind train makes one.")
    else:
        print_table(stored, "Trained models (times are UTC)")


def optimizers(
    function: Annotated[
        list[str] | None,
        option(
            metavar="NAME",
            help="sphere, schwefel, rosenbrock, rastrigin, ackley, griewank or zdt1 to zdt3; repeatable.",
        ),
    ] = None,
    optimizer: Annotated[
        list[str] | None, option(metavar="NAME", help="One from wind models; repeatable. Default: all but tpe.")
    ] = None,
    dimensions: Annotated[int | None, option(metavar="N", help="Variables of each function. Default: 4.")] = None,
    agents: Annotated[int | None, option(metavar="N", help="The population. Default: 30.")] = None,
    evaluations: Annotated[int | None, option(metavar="N", help="Trials of each run. Default: 3000.")] = None,
    repeats: Annotated[int | None, option(metavar="N", help="Runs of each optimizer. Default: 10.")] = None,
    seed: Annotated[int | None, option(metavar="N", help="The first run's seed. Default: 0.")] = None,
    file: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="The plots.")] = Path("optimizers.html"),
) -> None:
    """Compare the optimizers with random search on benchmark functions and ZDT, and plot their convergence."""
    from wind.evaluate.studies.contest import Contest, run_contest, standings
    from wind.report.contest_page import as_text, contest_page

    given = {"functions": function, "optimizers": optimizer, "dimensions": dimensions, "agents": agents}
    given |= {"evaluations": evaluations, "repeats": repeats, "seed": seed}
    contest = Contest.parse({key: value for key, value in given.items() if value is not None})
    entries = []
    with progress_bar("Searches", len(contest.pairs())) as advance:
        for entry in run_contest(contest):
            entries.append(entry)
            advance(len(entries))
    print_table(as_text(standings(entries)), "Final error: the least value found, or the distance to the true front")
    _write(file, contest_page(contest, entries))
    out.print(f"\nReport: {file}")


def _write(file: Path, page: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(page, encoding="utf-8")


def _run_row(record: Mapping[str, Any]) -> dict[str, Any]:
    import pandas as pd

    started = pd.Timestamp(record["started"])
    seconds = None
    if record["finished"]:
        seconds = round((pd.Timestamp(record["finished"]) - started).total_seconds())
    sites = record["inputs"] or ()
    return {
        "run": record["id"],
        "kind": " ".join(filter(None, [record["kind"], record.get("study")])),
        "status": record["status"],
        "started (UTC)": started,
        "seconds": seconds,
        "sites": ", ".join(sites) if len(sites) <= 3 else f"{len(sites)} sites",
    }


def runs(
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="Print this run's whole record as JSON.")] = None,
    kind: Annotated[str | None, typer.Option("--kind", metavar="KIND", help="Such as backtest or nightly.")] = None,
    limit: Annotated[int, typer.Option(min=1, metavar="N", help="How many to list.")] = 20,
) -> None:
    """List the runs in the lake, newest first."""
    import pandas as pd

    lake = open_lake()
    if run:
        out.print(json.dumps(lake.runs.get(run), indent=2, ensure_ascii=False))
        return
    records = lake.runs.list(kind)
    rows = [_run_row(record) for record in records[:limit]]
    if not rows:
        out.print(f"The lake {lake.url} has no {f'{kind} ' if kind else ''}runs yet.")
        return
    print_table(pd.DataFrame(rows))
    if len(records) > limit:
        say(f"{len(records) - limit} older runs are not shown; raise --limit to see them.")


def report(
    run: Annotated[
        str | None, typer.Argument(metavar="[RUN]", help="An id from wind runs, or its start. Default: the latest.")
    ] = None,
    file: Annotated[Path | None, typer.Option("--out", metavar="FILE.html", help="Also write it here.")] = None,
) -> None:
    """Rebuild the report of a backtest, a study or a review from the lake, and print where it is."""
    from wind.report import build_report

    lake = open_lake()
    if run is None:
        scored = (each["id"] for each in lake.runs.list() if {"metrics", "schedules"} & {*lake.runs.tables(each["id"])})
        if (run := next(scored, None)) is None:
            raise LakeError(f"The lake {lake.url} has no backtest or study to report on; run wind backtest first.")
    run_id = lake.runs.get(run)["id"]
    html = build_report(lake, run_id)
    path = lake.runs.write_report(run_id, html)
    if file:
        _write(file, html)
    out.print(f"Report: {file or path}")
