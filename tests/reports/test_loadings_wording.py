"""What the loadings report says of extreme values, few groups and taxa."""

import numpy as np
import pandas as pd
import pytest
from features_page import report
from helpers import as_column, fit, study

from q2_pamir.model.record import Model
from q2_pamir.reports.common.names import readable_names, short_name
from q2_pamir.study.metadata.covariates import extreme_values_warning

BMI = np.linspace(17, 33, 40)


@pytest.mark.parametrize(
    ("slips", "named"),
    [
        ([241], "an extreme value: 241."),
        ([2.41], "an extreme value: 2.41."),
        ([-999] * 4, "4 extreme values: -999."),
        ([2.2, 241, 305], "3 extreme values: 2.2, 241, 305."),
    ],
)
def test_extreme_values_are_named(slips, named):
    warning = extreme_values_warning(np.r_[BMI, slips], "bmi")
    assert f"{named} The rest lie between 17 and 33." in warning


@pytest.mark.parametrize(
    "values", [BMI, np.exp(BMI / 2), np.r_[np.zeros(50), 1, 2, 3], BMI[:3]]
)
def test_long_tails_and_ties_are_not_extreme(values):
    assert extreme_values_warning(values, "trait") is None


def test_the_report_names_an_extreme_value():
    counts, y = study()
    y.iloc[0] = 241
    assert "extreme value: 241." in report(fit(counts, y).model.view(Model))["warning"]


@pytest.mark.parametrize("groups", [2, 20])
def test_two_groups_hide_no_loading(groups):
    counts, y = study(classes=2)
    subjects = pd.Series([f"p{i * groups // 40}" for i in range(40)], y.index, name="p")
    model, loadings = fit(counts, y, groups=as_column(subjects))
    page = report(model.view(Model))
    first = page["leading"]["Feature"][0]
    assert first in page["lead"]
    if groups == 2:  # with no intervals, the largest estimate leads
        assert first == loadings.view(pd.DataFrame)["log2-fold-change"].abs().idxmax()
    assert ("too few for intervals" in page["warning"]) == (groups == 2)


@pytest.mark.parametrize(
    ("lineage", "name"),
    [
        ("D_0__Bacteria;D_4__Family0;Ambiguous_taxa;Ambiguous_taxa", "Family0"),
        ("Bacteria;Bacteroidota;Genus1;fragilis", "Genus1 fragilis"),
        ("Bacteria(100);Dorea(98);unclassified(100);", "Dorea"),
        ("Bacteria(100);Clostridia(99);Clostridia_unclassified(99);", "Clostridia"),
        ("D_5__Bacteroides;D_6__fragilis", "Bacteroides fragilis"),
        ("f__Lachnospiraceae;g__Incertae_Sedis;s__gut_metagenome", "Lachnospiraceae"),
        ("Bacteria|Blautia|obeum", "Blautia obeum"),
        (
            "PWY-1: fatty acid &beta;-oxidation I",
            "PWY-1: fatty acid &beta;-oxidation I",
        ),
        ("Metabolism;Lipids;&beta;-oxidation", "&beta;-oxidation"),
        ("gi|123|ref", "gi|123|ref"),
    ],
)
def test_placeholders_and_epithets(lineage, name):
    assert short_name(lineage) == name


def test_what_is_left_of_a_taxon_is_not_called_the_whole():
    ids = ["o__A;f__B;g__", "o__A;f__B;g__Dorea", "o__A;__;__", "o__C;f__D;g__"]
    assert readable_names(ids, None) == [
        "B (unclassified)",
        "Dorea",
        "A (unclassified)",
        "D",
    ]
