"""Writes the TextMate grammar from the rules of the Pygments lexer, so that the two cannot differ."""

import json
from pathlib import Path
from typing import Any

from pygments.token import Comment, Keyword, Name, Number, Operator, String

from neurodsl.teaching.lexer import RULES

PATH = Path(__file__).parent / "vscode" / "syntaxes" / "nd.tmLanguage.json"
SCOPES = {
    Comment.Single: "comment.line.number-sign",
    String: "string.quoted",
    Keyword: "keyword.control",
    Keyword.Type: "storage.type.unit",
    Name: "meta.name",
    Name.Class: "entity.name.type",
    Name.Label: "entity.name.function.event",
    Name.Variable: "variable.other.state",
    Name.Constant: "constant.language",
    Name.Builtin: "support.function",
    Number: "constant.numeric",
    Operator: "keyword.operator",
    Operator.Word: "keyword.other.derivative",
}


def pattern(expression: str, tokens: list[Any]) -> dict[str, Any]:
    named = {str(group): {"name": f"{SCOPES[t]}.nd"} for group, t in enumerate(tokens, 1) if t in SCOPES}
    return {"match": expression} | ({"captures": named} if tokens[1:] else named.get("1", {}))


def grammar() -> str:
    patterns = [pattern(expression, tokens) for expression, *tokens in RULES if not SCOPES.keys().isdisjoint(tokens)]
    whole = {"name": "neurodsl", "scopeName": "source.neurodsl", "fileTypes": ["nd"], "patterns": patterns}
    return json.dumps(whole, indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    PATH.write_text(grammar(), encoding="utf-8")
