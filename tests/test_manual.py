"""The examples of the README and the manual run, page by page and in their order: Python, commands and files."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.own import write_analysis

ROOT = Path(__file__).parents[1]
PAGES = {
    str(x.relative_to(ROOT)): x.read_text(encoding="utf-8")
    for x in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "notebooks" not in x.parts
}
EXAMPLES = {
    page: blocks
    for page, text in PAGES.items()
    if (blocks := re.findall(r"```(python|sh|toml|text)\n(.*?)```", text, re.DOTALL))
}
_RUN_ALREADY = {}
"""The folders of the shipped specifications that earlier pages ran."""


def run_command(words, kept):
    is_shipped = words[0] == "run" and len(words) == 2 and not Path(words[1]).exists()
    if is_shipped and words[1] in _RUN_ALREADY:
        shutil.copytree(_RUN_ALREADY[words[1]], Path("results", words[1]))
        return
    assert main(words) == 0, words
    if is_shipped:
        _RUN_ALREADY[words[1]] = shutil.copytree(Path("results", words[1]), kept / words[1])


@pytest.mark.notebooks
@pytest.mark.parametrize("page", EXAMPLES)
def test_its_examples_run_and_its_fits_converge(page, tmp_path, tmp_path_factory, sources, example, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sources / "cod-lowestoft", "my-stock")
    for project in ("stomachs/cod_20.zip", "stox/capelin_21.zip"):
        shutil.copy(sources / project, ".")
    example.write("my-tables")
    write_analysis(tmp_path)
    names = {"__name__": "page"}
    for kind, block in EXAMPLES[page]:
        if kind == "python":
            exec(compile(block, page, "exec"), names)
            assert all(value.converged for value in names.values() if isinstance(value, bf.Fit))
        elif kind == "sh":
            for program, *words in (shlex.split(line, comments=True) for line in block.splitlines()):
                assert program in ("bifrost-fit", "make", "pip")  # the last two are how CI itself starts
                if program == "bifrost-fit":
                    run_command(words, tmp_path_factory.mktemp("kept"))
        elif file := re.match(r"# (\S+)\n", block):
            Path(file[1]).write_text(block, encoding="utf-8")


def test_no_command_stands_in_a_block_that_is_not_run():
    plain = {page: re.findall(r"^```(\w*)\n(.*?)```", text, re.DOTALL | re.MULTILINE) for page, text in PAGES.items()}
    unrun = {page for page, blocks in plain.items() for kind, block in blocks if not kind and "bifrost-fit " in block}
    assert unrun == {"docs/reference.md"}


def test_the_links_of_the_readme_lead_somewhere():
    targets = re.findall(r"\]\(([^)#]+)", PAGES["README.md"])
    assert [target for target in targets if not (ROOT / target).exists()] == []
