"""docs/tutorial.md, followed from top to bottom."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def listed_events(text):
    """The day, the kind and the channel of each alert, which tuning does not move."""
    return sorted(re.findall(r"ALERT +(\S+) \S+ +\d+ +[\d.]+ +(\w+(?: up| down)?) +(\w+)", text))


def test_the_commands_give_what_the_tutorial_shows(qlstm, monkeypatch):
    def run(line):
        match shlex.split(line):
            case ["echo", text, ">", path]:
                Path(path).write_text(f"{text}\n")
                return ""
            case ["qlstm", *arguments, "<", path]:
                with open(path) as rows:
                    monkeypatch.setattr("sys.stdin", rows)
                    done = qlstm(*arguments)
            case [_, *arguments]:
                done = qlstm(*arguments)
        assert done.code == 0, done.err
        assert "no stamps" not in done.err
        return done.out + done.err

    for language, block in re.findall(r"```(sh|text)\n(.*?)```", TUTORIAL, re.DOTALL):
        if language == "sh":
            output = "".join(map(run, block.replace("\\\n", "").splitlines()))
        elif shown := listed_events(block):
            assert listed_events(output) == shown
        else:
            assert block in output

    alerts = pd.DataFrame(json.loads(line) for line in output.splitlines() if line.startswith("{"))
    assert set(zip(alerts["time"].str[:10], alerts["channel"], strict=True)) == {
        ("2025-03-24", "motor_c"),
        ("2025-03-26", "bearing_c"),
    }
    assert Path("pump.state").exists()
