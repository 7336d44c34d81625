"""What an operator sends is understood, and what cannot be understood is refused with its cause."""

import json

import pytest
from lxml import etree

from forebay.errors import InputError
from forebay.formats.operators.reading import MAX_BYTES, read_message
from forebay_cli.main import main
from tests.operators import documents
from tests.operators.documents import HOUR, MINUTE, NOON, QUARTER
from tests.support import reference

ORDER = documents.activation({"a": 7})


def printed(capsys, path):
    assert main(["message", str(path)]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_prints_a_direct_activation_with_the_period_of_its_series(tmp_path, capsys):
    path = tmp_path / "order.xml"
    path.write_bytes(documents.activation({"a": 7, "b": -2}, "A40", NOON + 4 * MINUTE, NOON + 2 * QUARTER))
    message = printed(capsys, path)
    assert (message["kind"], message["direct"], message["order"]) == ("activation", True, "order/7")
    assert [[order[key] for key in ("bid", "direction", "mw", "start", "end")] for order in message["orders"]] == [
        ["a", "up", 7, "2026-02-10T11:04:00Z", "2026-02-10T11:30:00Z"],
        ["b", "down", 2, "2026-02-10T11:04:00Z", "2026-02-10T11:30:00Z"],
    ]


def test_the_command_names_the_file_and_the_line_of_a_fault(tmp_path, capsys):
    path = tmp_path / "order.xml"
    path.write_bytes(ORDER.replace(b">7<", b">seven<"))
    assert main(["message", str(path)]) == 2
    assert f"{path}: line 17: Point has 'seven' as its quantity" in capsys.readouterr().err


def test_an_acknowledgement_accepts_only_with_its_code_and_no_rejected_bid():
    rejected = (
        "<Rejected_TimeSeries><mRID>b</mRID><Reason><code>999</code><text>Late</text></Reason></Rejected_TimeSeries>"
    )
    answers = [
        read_message(documents.acknowledgement("d", *how)) for how in (["A01"], ["A02"], ["A03"], ["A01", rejected])
    ]
    assert [answer.accepted for answer in answers] == [True, False, False, False]
    assert answers[-1].explanation == "reason A01; Late (999)"


def test_capacity_and_energy_of_mfrr_are_told_apart_though_their_documents_are_of_one_type():
    capacity = documents.result("a", 5, 9, "B74", "A02")
    energy = documents.result("a", 5, -4.5, "A97", "A02", "Z58", end=NOON + QUARTER)
    read = [read_message(documents.results(series, process="A47")) for series in (capacity, energy)]
    assert [(each.kind, each.volumes[0].market, each.volumes[0].price) for each in read] == [
        ("awards", "mfrr_down", 9),
        ("activated_energy", "mfrr_down", -4.5),
    ]
    assert read_message(documents.results(process="A47")).kind == "awards"
    assert read_message(documents.results(process="A47", start=NOON, end=NOON + QUARTER)).kind == "activated_energy"


def test_the_older_layout_places_a_value_by_its_position():
    [volume] = read_message(documents.totals(2.5, 14)).volumes
    assert (volume.market, volume.start, volume.end, volume.mw, volume.price) == ("fcr", NOON, NOON + HOUR, 2.5, 14)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_another_encoding_with_windows_line_ends_reads_the_same(encoding):
    assert read_message(ORDER.decode().replace("\n", "\r\n").encode(encoding)) == read_message(ORDER)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b">7<", b">-7<", "a quantity of 0 or more"),
        (b">7<", b">NaN<", "not a possible number"),
        (b"<quantity>7</quantity>", b"", "a quantity of 0 or more"),
        (b"<quantity>7</quantity>", b"<quantity>7</quantity><quantity>8</quantity>", "more than once"),
        (b">MAW<", b">KWT<", "not in MAW"),
        (b"direction>A01", b"direction>A03", "both up and down"),
        (b"direction>A01", b"direction>A09", "unknown direction"),
        (b"11:15Z", b"11:00Z", "does not end after its start"),
        (b"11:15Z", b"11:15", "is not a time"),
        (b"PT15M", b"PT0M", "not a duration"),
        (b"<position>1", b"<position>2", "beyond its end"),
        (b">A39<", b">A26<", "no order and no response"),
        (b"Activation_MarketDocument", b"Invoice", "not a document of the reserve markets"),
        (b"</Activation_MarketDocument>", b"", "not valid XML"),
    ],
)
def test_a_faulty_order_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_message(ORDER.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_is_resolved(tmp_path, encoding):
    (own := tmp_path / "own.txt").write_text("7")
    declared = f'?><!DOCTYPE d [<!ENTITY mw SYSTEM "{own.as_uri()}">]>'
    with pytest.raises(InputError, match="DOCTYPE or entities"):
        read_message(ORDER.decode().replace("?>", declared).replace(">7<", ">&mw;<").encode(encoding))


def test_a_document_has_a_size_limit():
    with pytest.raises(InputError, match="the limit is 10 MB"):
        read_message(ORDER + b" " * MAX_BYTES)


def test_every_published_example_is_understood_unless_it_is_not_xml():
    kinds = set()
    for path in reference("messages").rglob("*.xml"):
        try:
            etree.parse(path)
        except etree.XMLSyntaxError:
            with pytest.raises(InputError, match="not valid XML"):
                read_message(path)
            continue
        message = read_message(path)
        kinds.add(message.kind)
        if "Positive" in path.name or "Negative" in path.name:
            assert message.accepted == ("Positive" in path.name)
        for name in ("orders", "volumes"):
            points = etree.parse(path).xpath("//*[local-name()='Point' or local-name()='Interval']")
            assert len(getattr(message, name, points)) == len(points)
    assert kinds == {
        *("acknowledgement", "activation", "awards", "award_totals", "activated_energy", "unavailability"),
        *("activation_response", "bids", "plan"),
    }
