# The checks of `make lint`, with the tools in .venv. `make hooks` installs them.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: .venv/bin/ruff check --fix, language: system, types_or: [python, jupyter]}
      - {id: format, name: ruff format, entry: .venv/bin/ruff format, language: system, types_or: [python, jupyter]}
      - {id: mypy, name: mypy, entry: .venv/bin/mypy, language: system, files: '^neurodsl/.*\.py$', pass_filenames: false}
      - id: imports
        name: import direction
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: '^neurodsl/.*\.py$'
        pass_filenames: false
