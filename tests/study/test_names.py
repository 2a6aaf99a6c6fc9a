"""A code never heads a feature's name."""

import pytest

from q2_pamir.reports.common.names import readable_names


@pytest.mark.parametrize(
    ("lineage", "name"),
    [
        ("Fungi;Ascomycota;Fusarium;NA;SH1500000.08FU", "Fusarium"),
        ("k__Fungi;g__Candida;s__Candida_sake;sh__SH0987654.10FU", "Candida sake"),
        ("k__Fungi;g__Candida;s__Candida_sake_SH198765.07FU", "Candida sake"),
        ("k__Fungi;g__Alternaria|KF465761|SH1500037.08FU|refs", "Alternaria"),
        ("Bacteria;Dorea;AB008503.1.1456", "Dorea"),
        ("g__Dorea;s__Dorea_longicatena;t__GCF_000154065", "Dorea longicatena"),
        ("Bacteria;Dorea;uncultured bacterium;OTU_12", "Dorea"),
        ("f__Oscillospiraceae;g__UCG-005;s__uncultured", "Oscillospiraceae UCG-005"),
        ("f__Rikenellaceae;g__UBA940;s__UBA940 sp9001", "Rikenellaceae UBA940 sp9001"),
        ("f__Prevotellaceae;g__Prevotella_9", "Prevotella_9"),
        ("uncultured bacterium", "f1"),
        ("d__uncultured;p__uncultured;SH1500000.08FU", "f1"),
    ],
)
def test_codes_give_way_to_names(lineage, name):
    assert readable_names(["f1"], {"f1": lineage}) == [name]
