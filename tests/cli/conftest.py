import json

import pytest

from lpmodel.cli import main


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(file, flags, command="fit"):
        return main([command, str(file), *flags.split()]), *capsys.readouterr()

    return run


@pytest.fixture
def fitted(run):
    def fitted(file, flags, command="fit"):
        status, out, err = run(file, f"{flags} --json", command)
        assert status == 0, err
        return json.loads(out)

    return fitted
