"""The VS Code extension."""

import json
import runpy
import shutil

import pytest
from helpers import NEURODSL, ROOT, command

FOLDER = ROOT / "editors" / "vscode"
HOST = """
const [extension, program, file] = process.argv.slice(1), load = require("module")._load, nothing = () => {};
const vscode = {
  Range: Array, DiagnosticSeverity: { Error: "error", Warning: "warning" },
  Diagnostic: function (...all) { return all; },
  languages: { createDiagnosticCollection: () => ({ set: (_, found) => console.log(JSON.stringify(found)) }) },
  workspace: {
    textDocuments: [{ languageId: "neurodsl", uri: { scheme: "file" }, fileName: file }],
    getConfiguration: () => ({ get: () => program }),
    onDidOpenTextDocument: nothing, onDidSaveTextDocument: nothing, onDidCloseTextDocument: nothing,
  },
};
require("module")._load = (name, ...rest) => (name === "vscode" ? vscode : load(name, ...rest));
require(extension).activate({ subscriptions: [] });
"""


def test_the_grammar_is_that_of_the_lexer():
    (grammar,) = json.loads((FOLDER / "package.json").read_text())["contributes"]["grammars"]
    expected = runpy.run_path(str(ROOT / "editors" / "grammar.py"))["grammar"]()
    assert (FOLDER / grammar["path"]).read_text(encoding="utf-8") == expected, "run editors/grammar.py"


@pytest.mark.skipif(not shutil.which("node"), reason="Node.js is not installed")
def test_the_extension_marks_a_mistake_in_a_stand_in_for_the_editor(here):
    (here / "m.nd").write_text("rate = 5 Hz\ndv/dt = -v * rates")
    (here / "program").write_text(f'#!/bin/sh\nexec {" ".join(NEURODSL)} "$@"')
    (here / "program").chmod(0o755)
    done = command("node", "-e", HOST, FOLDER / "extension.js", here / "program", here / "m.nd")
    ((place, message, severity),) = json.loads(done.stdout)
    assert (place, severity) == ([1, 13, 1, 18], "error") and message.endswith("did you mean rate?")
