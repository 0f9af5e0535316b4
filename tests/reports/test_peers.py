import pytest

from teaser_torch.reports.peers import read_peers

HEADER = b"system,dataset,accuracy,earliness\n"


@pytest.mark.parametrize(
    ("text", "system"),
    [
        ("system,normalize,dataset,accuracy,earliness\nA,none,NA,1,0.75\n", "A [none]"),
        ("system,normalize,dataset,accuracy,earliness\nA,,NA,1,0.75\n,,,,\n", "A"),
        ("\ufeffSystem;Dataset;Accuracy;Earliness;;\r\nA;NA;1;0,75;;\r\n", "A"),
        ("system\tdataset\taccuracy\tearliness\tharmonic_mean\nA\t NA\t1\t.75\t.4", "A"),
    ],
)
def test_common_spellings_read_alike(tmp_path, text, system):
    (tmp_path / "peers.csv").write_bytes(text.encode())
    assert read_peers(tmp_path / "peers.csv").to_numpy().tolist() == [[system, "NA", 1, 0.75, 0.4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (HEADER, "no rows"),
        (b"system,dataset,accuracy\nA,B,1\n", "no column earliness"),
        (b"system," + HEADER + b"A,A,B,1,1\n", "same name"),
        (HEADER + b"A,B,93,0.1\n", "accuracy of 'A' on 'B' is '93'"),
        (HEADER + b"A,B,0.9,soon\n", "earliness of 'A' on 'B' is 'soon'"),
        (HEADER + b"A,B,0.9\n", "earliness of 'A' on 'B' is ''"),
        (HEADER + b"A,B,0,9,0,1\n", "line 2"),
        (HEADER + b",B,0.9,0.1\n", "needs a system"),
        (HEADER.decode().encode("utf-16"), "not UTF-8"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, content, message):
    (tmp_path / "peers.csv").write_bytes(content)
    with pytest.raises(ValueError, match=rf"peers\.csv: .*{message}"):
        read_peers(tmp_path / "peers.csv")
