"""What import-linter does not check of the layout."""

import ast
import importlib
import re
from collections import Counter

from tailsplit._models.model import Model
from tailsplit._samplers.sampler import Sampler
from tests.helpers import ROOT


def test_no_folder_holds_more_than_twelve_python_files():
    tops = ("src", "tests", "scripts", "benchmarks", "reference", "examples")
    counts = Counter(file.parent for top in tops for file in (ROOT / top).rglob("*.py"))
    assert len(counts) > 20
    assert {folder: count for folder, count in counts.items() if count > 12} == {}


def test_the_tests_folders_mirror_the_source():
    source = {each.parent.name.lstrip("_") for each in ROOT.glob("src/tailsplit/*/__init__.py")}
    tests = {each.parent.name for each in ROOT.glob("tests/*/__init__.py")}
    assert tests - source == {"release"}


def _subclasses(cls):
    return {cls.__name__}.union(*map(_subclasses, cls.__subclasses__()))


def _calls(folders_left_out):
    source = ROOT / "src" / "tailsplit"
    for file in source.rglob("*.py"):
        if file.relative_to(source).parts[0] not in folders_left_out:
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                    yield file.name, node


def test_nothing_asks_for_the_class_of_a_model_or_a_sampler():
    for name in ("building", "jumps", "python"):
        importlib.import_module(f"tailsplit._models.{name}")
    importlib.import_module("tailsplit._tuning.selection")
    kinds = _subclasses(Model) | _subclasses(Sampler) | {"SDE", "Simulator", "Reactions"}
    assert {"FormulaModel", "Guided"} < kinds
    asking = [
        (file, call.lineno)
        for file, call in _calls({"_models"})
        if call.func.id in ("isinstance", "issubclass")
        and kinds & set(re.findall(r"\w+", ast.unparse(call.args[1])))
    ]
    assert asking == []
