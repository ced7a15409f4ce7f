// Runs `neurodsl check` on a model when it is opened or saved, and shows what it finds.
const { execFile } = require("child_process");
const vscode = require("vscode");

function asDiagnostic(problem, document) {
  const isHere = problem.file === document.fileName; // and not in an import or a data file
  const range = isHere
    ? new vscode.Range(problem.line - 1, problem.column - 1, problem.line - 1, problem.end_column - 1)
    : new vscode.Range(0, 0, 0, 1);
  const place = isHere ? "" : `${problem.file}:${problem.line}: `;
  const hint = problem.hint ? `\nhint: ${problem.hint}` : "";
  const { Error, Warning } = vscode.DiagnosticSeverity;
  return new vscode.Diagnostic(range, place + problem.message + hint, problem.severity === "error" ? Error : Warning);
}

exports.activate = (context) => {
  const problems = vscode.languages.createDiagnosticCollection("neurodsl");
  let hasComplained = false;

  function check(document) {
    if (document.languageId !== "neurodsl" || document.uri.scheme !== "file") return;
    const command = vscode.workspace.getConfiguration("neurodsl").get("command");
    const version = document.version;
    execFile(command, ["check", "--format", "json", document.fileName], (error, output) => {
      if (output.startsWith("[")) {
        const found = JSON.parse(output).map((problem) => asDiagnostic(problem, document));
        if (version === document.version && !document.isClosed) problems.set(document.uri, found);
      } else if (!hasComplained) {
        hasComplained = true;
        vscode.window.showWarningMessage(`Cannot run ${command}. Set neurodsl.command to its path. ${error}`);
      }
    });
  }

  context.subscriptions.push(
    problems,
    vscode.workspace.onDidOpenTextDocument(check),
    vscode.workspace.onDidSaveTextDocument(check),
    vscode.workspace.onDidCloseTextDocument((document) => problems.delete(document.uri)),
  );
  vscode.workspace.textDocuments.forEach(check);
};
