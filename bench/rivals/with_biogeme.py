"""Estimates the model of bench/rivals.R with Biogeme 3.2, which writes no reports here."""

import time
from pathlib import Path

import pandas
from biogeme import models
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import (
    Beta,
    Expression,
    MonteCarlo,
    PanelLikelihoodTrajectory,
    Variable,
    bioDraws,
    log,
)
from biogeme.nests import NestsForNestedLogit, OneNestForNestedLogit


def read_model() -> dict[str, list[str]]:
    lines = (line.partition(":") for line in Path("model.dcf").read_text().splitlines())
    return {key: [item for item in text.strip().split(",") if item] for key, _, text in lines}


def log_likelihood(model: dict[str, list[str]], columns: list[str]) -> Expression:
    names: dict[str, Expression] = {column: Variable(column) for column in columns}
    for name, start in zip(model["parameters"], model["start"]):
        names[name] = Beta(name, float(start), 1 if name == "mu" else None, None, 0)
    for name in model["random"]:
        names[name] += names[f"sd_{name}"] * bioDraws(f"z_{name}", "NORMAL_MLHS")
    utilities = {j: eval(text, {}, names) for j, text in enumerate(model["utilities"], 1)}
    available = {j: names[f"open{j}"] for j in utilities}
    if model["nest"]:
        nest = OneNestForNestedLogit(names["mu"], [int(j) for j in model["nest"]])
        nests = NestsForNestedLogit(list(utilities), (nest,))
        return models.lognested(utilities, available, nests, names["CHOICE"])
    if model["random"]:
        probability = models.logit(utilities, available, names["CHOICE"])
        return log(MonteCarlo(PanelLikelihoodTrajectory(probability)))
    return models.loglogit(utilities, available, names["CHOICE"])


def main() -> None:
    model = read_model()
    rows = pandas.read_csv("rows.csv")
    # With draws, BFGS is quicker than Newton's method.
    Path("biogeme.toml").write_text(
        f"""
        [MultiThreading]
        number_of_threads = 2
        [MonteCarlo]
        number_of_draws = {model["n_draws"][0]}
        seed = 1
        [SimpleBounds]
        second_derivatives = {0.0 if model["random"] else 1.0}
        [Estimation]
        save_iterations = "False"
        [Output]
        generate_html = "False"
        generate_pickle = "False"
        """
    )
    started = time.perf_counter()
    database = Database("rows", rows)
    if model["random"]:
        database.panel("ID")
    estimator = BIOGEME(database, log_likelihood(model, list(rows.columns)))
    estimator.modelName = "race"
    results = estimator.estimate()
    Path("result.txt").write_text(f"{time.perf_counter() - started} {results.data.logLike}\n")


main()
