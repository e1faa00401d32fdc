import os

import pytest

from howfar import stores


def test_copy_says_what_it_sent(cli, root):
    info = stores.describe(root / "ring")
    first, second = (cli("copy", str(root / "ring"), "copy", "--json").json for _ in range(2))
    files = stores.generation_files("copy", info.generation)
    assert first["sent_bytes"] == sum(file.stat().st_size for file in files)
    assert second == {"generation": info.generation, "bytes": info.bytes, "sent_bytes": 0}
    assert info.generation in cli("copy", "copy", f"file://{os.getcwd()}/a%20copy").text
    assert stores.verify("a copy") == info


@pytest.mark.parametrize(
    "verb", ["build towns.csv", "info", "list", "verify", "rollback", "cancel", "delete", "ids", "serve"]
)
def test_a_url_for_a_folder_is_refused_with_the_verb_that_takes_it(cli, verb):
    assert "`howfar copy`" in cli(*verb.split(), "s3://graphs/t").failure
    assert os.listdir() == []
