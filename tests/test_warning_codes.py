"""The catalogue of warnings holds every code that the package can raise, and no other."""

import ast
from pathlib import Path

import pytest

import truncop
from truncop.base.warning_codes import CODES


def called(call):
    return getattr(call.func, "id", None) or getattr(call.func, "attr", None)


def literals(node, function):
    """The codes that the expression `node` can stand for, or None if reading the source cannot tell."""
    if isinstance(node, ast.Constant):
        return {node.value}
    if isinstance(node, ast.Attribute) and node.attr == "code":  # another warning's code, passed on
        return set()
    values = []
    if isinstance(node, ast.IfExp):
        values = [node.body, node.orelse]
    elif isinstance(node, ast.Name):
        assignments = [each for each in ast.walk(function) if isinstance(each, ast.Assign)]
        values = [each.value for each in assignments if ast.unparse(each.targets[0]) == node.id]
        if not values and node.id == "code":  # a parameter, whose callers are searched, or a regrouping
            return set()
    elif isinstance(node, ast.Starred):  # pairs of a code and a message, from a generator of this module
        loops = [each.iter for each in ast.walk(function) if isinstance(each, ast.comprehension)]
        names = {called(loop) for loop in loops if isinstance(loop, ast.Call)}
        makers = [each for each in function.module.body if getattr(each, "name", None) in names]
        yields = [each for maker in makers for each in ast.walk(maker) if isinstance(each, ast.Yield)]
        values = [each.value.elts[0] for each in yields]
    found = [literals(value, function) for value in values]
    return None if not found or None in found else set().union(*found)


def raised_codes(sources):
    """The codes given to TruncopWarning, or to any function that makes one from its parameter `code`."""
    functions = []
    for module in map(ast.parse, sources):
        for node in ast.walk(module):
            if isinstance(node, ast.FunctionDef):
                node.module = module
                functions.append(node)
    calls = [(f, node) for f in functions for node in ast.walk(f) if isinstance(node, ast.Call)]
    makers = {"TruncopWarning": 0}  # the place of the code among each one's arguments
    for _ in range(3):
        for function, call in calls:
            names = [argument.arg for argument in function.args.args if argument.arg != "self"]
            if called(call) in makers and "code" in names:
                makers[function.name] = names.index("code")
    codes = set()
    for function, call in calls:
        if called(call) in makers:
            named = [keyword.value for keyword in call.keywords if keyword.arg == "code"]
            found = literals(named[0] if named else call.args[makers[called(call)]], function)
            assert found is not None, f"Write the code as a plain string in {ast.unparse(call)[:80]}"
            codes |= found
    return codes


def test_the_catalogue_is_whole_and_has_nothing_stale():
    raised = raised_codes(path.read_text("utf-8") for path in Path(truncop.__file__).parent.rglob("*.py"))
    assert sorted(raised - CODES.keys()) == [], "add these to nbs/report/warning_codes.ipynb"
    assert sorted(CODES.keys() - raised) == [], "nothing raises these"


def test_the_search_follows_a_code_through_a_helper():
    source = """
def doubt(self, code, message): self.doubts.append(TruncopWarning(code, message))
def read(ledger): ledger.doubt("near" if ledger else "far", "Why.")
"""
    assert raised_codes([source]) == {"near", "far"}
    with pytest.raises(AssertionError, match="plain string"):
        raised_codes(["def read(pair): return TruncopWarning(*pair)"])
