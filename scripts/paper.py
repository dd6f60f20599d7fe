"""Reproduce the nine tables and four figures of Bréhier and Lelièvre through the public API.

    python -m scripts.paper [--full]

Every estimate is saved under build/paper as it goes, so an interrupted run continues. The reduced
run writes its page there too; the full run rewrites the generated part of docs/paper.md.
"""

import argparse
import math
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tailsplit as ts
from reference import exact
from scripts.common import example, markdown

ROOT = Path(__file__).parent.parent
MARK = "<!-- Everything below is written by `make paper FULL=1`. -->"
TITLES = {
    "1": "Brownian motion, 100 replicas",
    "2": "Brownian motion, 1,000 replicas",
    "3": "Ornstein–Uhlenbeck, T = 2",
    "4": "Ornstein–Uhlenbeck, T = 4",
    "5": "Ornstein–Uhlenbeck, T = 8",
    "6": "Drifted Brownian motion",
    "7": "Time averages of an Ornstein–Uhlenbeck process",
    "8": "Lorenz model",
    "9": "Driven periodic diffusion",
}
PUBLISHED_Q = {2: 0.07, 4: 0.02, 8: 0.01}
PUBLISHED_EFFICIENCY = (1.0, 1.7, 3.0, 2.8, 4.9, 35)
# For each threshold: the horizons, the published slope and the true rate.
RATES = {
    "ou_average": {
        a: ((25, 50, 100, 200), slope, a * a / 4)
        for a, slope in {0.4: 0.045, 0.6: 0.096, 0.8: 0.169, 1.0: 0.261, 1.2: 0.373}.items()
    },
    "periodic": {
        0.8: ((100, 200), 0.0112, 0.00936),
        1.0: ((50, 100), 0.0526, 0.0472),
        1.25: ((50, 100), 0.189, 0.1338),
    },
}


class Reproduction:
    def __init__(self, full):
        self.full, self.folder = full, ROOT / "build" / "paper" / ("full" if full else "reduced")
        self.folder.mkdir(parents=True, exist_ok=True)
        self.seconds = 0.0

    def compute(self, name, seed, function, *args, **options):
        print(name, file=sys.stderr, flush=True)
        out = self.folder / f"{name.replace(' ', '_')}.nc"
        found = function(
            *args, **options, sampler="splitting", step_check=False, seed=seed, out=out, resume=True
        )
        results = [found] if isinstance(found, ts.Result) else found.results
        results += [found.p_max] if isinstance(found, ts.Comparison) else []
        if any(result.interrupted for result in results):
            sys.exit("Interrupted. The same command continues from here.")
        self.seconds += sum(result.seconds for result in results)
        return found

    def published_method(self, index, row):
        problem = example(row["problem"]).set(exact.settings(row))
        kind, _, formula = row["variant"].partition(" ")
        if kind == "event":
            problem = replace(problem, event=ts.Final(formula))
        runs = int(row["runs"])
        return self.compute(
            f"row {index} of table {row['table']}",
            index,
            ts.estimate,
            problem,
            score=row["score"],
            barrier=formula if kind == "barrier" else None,
            replicas=int(row["replicas"]),
            kill=1 if self.full else None,
            runs=runs if self.full else max(20, runs // 25),
        )

    def rows(self, rates):
        """The rate studies have the estimates with auto for Tables 7 and 9."""
        rows = exact.table("paper")
        automatic = {
            (name, frozenset({"a": a, "T": end}.items())): result
            for (name, a), rate in rates.items()
            for end, result in zip(rate.values, rate, strict=True)
        }
        for index, row in enumerate(rows):
            values = exact.settings(row)
            case = row["problem"], frozenset(values.items())
            if case not in automatic:
                name = f"auto {row['problem']} {row['settings']}"
                problem = example(row["problem"]).set(values)
                automatic[case] = self.compute(name, 1000 + index, ts.estimate, problem)
            row["true"] = exact.gaussian(row["problem"], values) or float(row["true_probability"])
            row["ours"], row["auto"] = self.published_method(index, row), automatic[case]
        return rows

    def conditional(self):
        return {
            end: self.compute(
                f"q {end}",
                2000 + end,
                ts.compare,
                example("ornstein_uhlenbeck").set(T=end),
                ["auto"],
            )
            for end in PUBLISHED_Q
        }

    def rates(self):
        return {
            (name, a): self.compute(
                f"rate {name} {a}",
                3000 + round(100 * a) + len(name),
                ts.rate_function,
                example(name).set(a=a),
                times,
            )
            for name, cases in RATES.items()
            for a, (times, _, _) in cases.items()
        }


def z_value(row, result):
    """The distance from the truth in standard errors, the truth's own included."""
    error = math.hypot(result.std_error or 0, row["true"] * float(row["true_relative_error"]))
    return (result.probability - row["true"]) / error if error else -math.inf


def published_z(row):
    error = math.sqrt(float(row["published_variance"]) / int(row["runs"]))
    return (float(row["published_probability"]) - row["true"]) / error


def short(value, digits=3):
    if value is None:
        return "–"
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def cell(row, result):
    error = f" ± {result.rel_error:.1%}" if result.rel_error else ""
    flag = "" if result.reliable else " †"
    return f"{short(result.probability)}{error} ({z_value(row, result):+.1f}){flag}"


def table(rows):
    head = ["Case", "Score", "True", "Published (z)", "Ours (z)", "Variance: published / ours"]
    shares = any(row["published_nonzero_fraction"] for row in rows)
    head += ["Non-zero runs: published / ours"] * shares + ["`auto` (z)"]
    body = []
    for row in rows:
        ours, share = row["ours"], row["published_nonzero_fraction"]
        body.append(
            [
                row["settings"],
                row["score"] + (f", `{row['variant']}`" if row["variant"] else ""),
                short(row["true"]),
                f"{row['published_probability']} ({published_z(row):+.1f})",
                cell(row, ours),
                f"{short(float(row['published_variance']), 1)} / {short(ours.variance, 1)}",
                *[f"{share} / {ours.nonzero_fraction:.2f}" if share else ""] * shares,
                cell(row, row["auto"]),
            ]
        )
    return markdown(head, body)


def slope_table(rows, rates):
    body = []
    for (name, a), rate in rates.items():
        times, published, true = RATES[name][a]
        own = [r for r in rows if r["problem"] == name and exact.settings(r)["a"] == a]
        nats = [-math.log(r["ours"].probability) for r in own if "a*T" not in r["variant"]]
        slope, fitted = (
            np.polyfit(times, nats, 1)[0],
            f"{rate.rate:.4f} ± {rate.rate_std_error:.4f}",
        )
        flag = " †" if any("too short" in warning for warning in rate.warnings) else ""
        body.append([name, a, f"{true:.4g}", published, f"{slope:.4f}", fitted + flag])
    head = ["Model", "a", "True rate", "Published slope", "Our slope", "`rate`, with `auto`"]
    return markdown(head, body)


def efficiency_table(rows):
    ninth = [row for row in rows if row["table"] == "9"]
    body = []
    for x, y, published in zip(ninth[::2], ninth[1::2], PUBLISHED_EFFICIENCY, strict=True):
        costs = [each["ours"].variance * each["ours"].seconds for each in (x, y)]
        body.append([x["settings"], published, f"{costs[0] / costs[1]:.1f}"])
    return markdown(["Case", "Published", "Ours"], body)


def figures(folder, rates):
    folder.mkdir(exist_ok=True)
    motion = ts.Problem(ts.SDE("dx = dW", start={"x": 0}), ts.Final("x > 1"), end=1, step=0.005)
    scores = {
        "Figure 1: timed": {"score": "timed"},
        "Figure 2: timed, with the barrier t/T": {"barrier": "t/T"},
        "Figure 3: the committor (auto)": {},
    }
    figure = Figure(figsize=(15, 3.9), layout="constrained")
    for ax, (title, options) in zip(figure.subplots(1, 3), scores.items(), strict=True):
        ts.estimate(motion, runs=20, replicas=100, seed=1, **options).plot("score", ax=ax)
        ax.set_title(title)
    figure.savefig(folder / "paper-scores.png", dpi=100)

    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax = figure.subplots()
    for (name, a), rate in rates.items():
        if name == "ou_average":
            logs = [result.log10_probability * math.log(10) for result in rate]
            ax.plot(rate.values, logs, "o-", lw=1, label=f"a = {a}")
    ax.set(xlabel="T", ylabel="ln p", title="Figure 4: time averages, with auto")
    ax.legend(frameon=False)
    figure.savefig(folder / "paper-rates.png", dpi=110)


def page(work, rows, conditional, rates):
    autos = list({id(row["auto"]): row for row in rows}.values())
    far = [row for row in rows if abs(z_value(row, row["ours"])) > 4]
    wrong = [row for row in far if row["ours"].reliable]
    worst = max(abs(z_value(row, row["auto"])) for row in autos)
    steps = sum(row["ours"].steps for row in rows) + sum(row["auto"].steps for row in autos)
    flagged = sum(not row["ours"].reliable for row in rows)
    trusted = sum(row["auto"].reliable for row in autos)
    parts = [
        "## Summary\n",
        f"- {len(rows)} estimates by the paper's method: {len(rows) - len(far)} are within 4 "
        f"standard errors of the truth. Of the other {len(far)}, {len(far) - len(wrong)} are "
        f"flagged as unreliable. {flagged} are flagged in all.",
        f"- {len(autos)} estimates with `auto`: the farthest is "
        f"{worst:.1f} standard errors from the truth, and {trusted} are reliable.",
        f"- {sum(abs(published_z(row)) > 1.96 for row in rows)} published estimates miss the truth "
        "by more than their 95% interval.",
        f"- The tables took {short(steps, 1)} steps. All jobs together took "
        f"{work.seconds / 60:.0f} minutes.\n",
        "z is the distance from the truth in standard errors. † marks a result that tailsplit "
        "calls unreliable, or a rate whose horizons it finds too short.\n",
    ]
    for number, title in TITLES.items():
        parts += [f"## Table {number}: {title}\n", table([r for r in rows if r["table"] == number])]
    q_rows = [
        [end, short(c.p_max.probability), PUBLISHED_Q[end], f"{c.q:.4f} ± {c.q_std_error:.4f}"]
        for end, c in conditional.items()
    ]
    parts += [
        "## Tables 3 to 5: q = p / p_max at a = 3\n",
        markdown(["T", "p_max", "Published q", "Our q"], q_rows),
        "## Tables 7 and 9: rates\n",
        slope_table(rows, rates),
        "## Table 9: efficiency of `x/t > a` over `x > a*T`\n",
        efficiency_table(rows),
        "## Figures\n",
        "![Level lines of three scores for Brownian motion](figures/paper-scores.png)\n",
        "![ln p against T for five thresholds](figures/paper-rates.png)",
    ]
    return "\n".join(parts) + "\n", not wrong and worst <= 4


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's own runs, and kill = 1")
    work, began = Reproduction(parser.parse_args().full), time.perf_counter()
    rates = work.rates()
    rows, conditional = work.rows(rates), work.conditional()
    text, passed = page(work, rows, conditional, rates)
    path = ROOT / "docs" / "paper.md" if work.full else work.folder / "paper.md"
    figures(path.parent / "figures", rates)
    head = path.read_text().partition(MARK)[0] + MARK if work.full else "# A reduced sample"
    path.write_text(f"{head}\n\n{text}")
    print(text.partition("\n## Table 1")[0])
    print(f"Wrote {path.relative_to(ROOT)} after {time.perf_counter() - began:.0f} s.")
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
