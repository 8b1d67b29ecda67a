import ast
import doctest
import inspect
import re
import shlex

import pytest

import pclf_controller
from pclf_controller import report
from pclf_controller.cli.main import build_parser
from pclf_controller.files.plant_keys import DESIGN_KEYS, PLANT_KEYS
from pclf_controller.plant.keys import keys_of
from pclf_controller.ros.options import TABLES
from support.files import ROOT
from support.manual import code_blocks, parameter_table, row_labels

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
WITH_EXAMPLES = [p for p in PAGES if {"sh", "python"} & {kind for kind, _ in code_blocks(p)}]


def text(name):
    return (DOCS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.long
def test_the_examples_run(page, pclf, write, tmp_path):
    (tmp_path / "config").symlink_to(ROOT / "config")
    out = ""
    for language, code in code_blocks(page):
        if language == "yaml" and (named := re.match(r"# (\S+\.yaml)\n", code)):
            write(code, named[1])
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                status, out, err = pclf(*arguments)
                assert (program, status) == ("pclf", 0), err
                if arguments[0] == "analyze":  # The comment gives the verdict.
                    assert out.startswith(line.split("# ")[1])
        elif language == "text" and code[0] != " " and row_labels(code):  # The last output.
            assert out.splitlines()[0] == code.splitlines()[0]
            assert row_labels(code) == row_labels(out)[: len(row_labels(code))]


@pytest.mark.parametrize("tables", list(TABLES.values()))
def test_the_parameter_tables_are_the_codes(tables):
    expected = parameter_table(*tables)
    assert expected in text("ros.md"), f"docs/ros.md should hold:\n{expected}"


def test_every_key_flag_launch_argument_and_public_name_is_documented():
    assert not [k for k in {**PLANT_KEYS, **DESIGN_KEYS} if f"`{k}`" not in text("plant-file.md")]
    assert not [name for name in pclf_controller.__all__ if f"`{name}" not in text("python.md")]
    [commands] = [action.choices for action in build_parser()._actions if action.dest == "command"]
    flags = {
        a.option_strings[0] for sub in commands.values() for a in sub._actions if a.option_strings
    }
    pages = text("command-line.md") + text("c.md")
    assert not [flag for flag in flags - {"-h"} if flag not in pages]
    launch = ast.parse((ROOT / "launch" / "robot.launch.py").read_text())
    [table] = [node.value for node in launch.body if isinstance(node, ast.AnnAssign)]
    names = [row.elts[0].value for row in table.elts if isinstance(row, ast.Tuple)]
    assert len(names) > 5 and not [name for name in names if f"| `{name}` |" not in text("ros.md")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
            ], anchor


PUBLIC = [getattr(pclf_controller, name) for name in pclf_controller.__all__]
PUBLIC += [getattr(report, name) for name in report.__all__]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_help_names_every_argument_and_its_example_runs(public):
    if inspect.isfunction(public) or public is pclf_controller.Plant:
        names = set(inspect.signature(public).parameters) - {"path", "keys"}
        names |= keys_of(public).keys() if public is pclf_controller.Plant else set()
        assert not [name for name in names if not re.search(rf"\b{name}(:|``)", public.__doc__)]
    runner, scope = doctest.DebugRunner(), {each.__name__: each for each in PUBLIC}
    for example in doctest.DocTestFinder(recurse=False).find(public, globs=scope):
        try:
            assert runner.run(example).failed == 0
        except doctest.UnexpectedException as error:  # It may only be a package that is missing.
            raise error.exc_info[1] from None
