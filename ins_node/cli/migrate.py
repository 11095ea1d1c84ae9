"""Turn robot_localization's parameter files into ours and a launch line.

examples:
  ins migrate ekf.yaml
  ins migrate dual_ekf.yaml navsat.yaml --out my_robot
  ins migrate fleet.yaml --node robot1
"""

from __future__ import annotations

import argparse
from pathlib import Path

from ins_node.cli import options
from ins_node.errors import InsError

_ACCOUNT, _PARAMETERS = _FILES = ("migration.txt", "params.yaml")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="of the filters and navsat_transform")
    add("--out", type=Path, default=Path("migrated"), metavar="DIR", help="default: migrated")
    add(
        "--node",
        action="append",
        default=[],
        metavar="NAME",
        help="take only this node or namespace; may be repeated",
    )
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    from ins_node.config.parameter_file import read_parameter_file
    from ins_node.config.parameter_writer import write_parameter_file
    from ins_node.formats.output_folder import staged
    from ins_node.migrate.account import account
    from ins_node.migrate.convert import migrate
    from ins_node.migrate.ledger import Fate

    migration = migrate(args.files, args.node)
    params_file = args.out.absolute() / _PARAMETERS
    with staged(args.out, _FILES, args.overwrite, args.files) as folder:
        note = f"From `ins migrate`. {_ACCOUNT} has the launch line, and what is left to check."
        write_parameter_file(folder / _PARAMETERS, migration.parameters, [note])
        loaded = read_parameter_file(folder / _PARAMETERS)
        for name, value in migration.parameters.items():
            if loaded.get(name) != value:
                raise InsError(f"{name} would not load again as {value!r:.80}. Use another name.")
        (folder / _ACCOUNT).write_text(account(migration, params_file), encoding="utf-8")
    print(f"Wrote {params_file}, and {_ACCOUNT} beside it, which accounts for every key.\n")
    print(account(migration, params_file, (Fate.LOST, Fate.CHECK)), end="")
