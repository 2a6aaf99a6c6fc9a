"""Registration with QIIME 2."""

from typing import Any

from q2_types.feature_data import Differential, FeatureData, Taxonomy
from q2_types.feature_table import FeatureTable, Frequency, RelativeFrequency
from q2_types.sample_data import SampleData
from qiime2.plugin import Citations, Int, List, Plugin, Range, Visualization

from . import __version__
from .q2 import actions, examples, fitting, parameters, types
from .q2.parameters import EFFECTS, FITTING, VALIDATING, Described
from .q2.transformers import TRANSFORMERS

citations = Citations.load("citations.bib", package="q2_pamir")

plugin = Plugin(
    name="pamir",
    version=__version__,
    website="https://doi.org/10.1111/biom.13061",
    package="q2_pamir",
    short_description="Predict a host trait from microbiome counts.",
    description=(
        "Predict a trait such as disease, age or pH from microbiome counts with "
        "PAMIR, an inverse regression that models the counts directly. It gives "
        "calibrated probabilities and intervals, and shows which taxa carry the "
        "signal. Start with the `fit` action."
    ),
    citations=[citations["wang2019prediction"]],
)

plugin.register_formats(*types.FILE_FORMATS)
plugin.register_semantic_types(
    types.PAMIRModel, types.PAMIRPredictions, types.PAMIRValidation, types.PAMIRTrait
)
for semantic_type, directory_format, text in types.ARTIFACT_CLASSES:
    plugin.register_formats(directory_format)
    plugin.register_artifact_class(semantic_type, directory_format, description=text)
for transformer in TRANSFORMERS:
    plugin.register_transformer(transformer)


def _register(
    registry: Any,
    function: Any,
    name: str,
    description: str,
    *,
    inputs: Described,
    parameters: Described,
    outputs: Described | None = None,
    also_cite: tuple[str, ...] = (),
) -> None:
    arguments: dict[str, Any] = {}
    for role, described in [
        ("input", inputs),
        ("parameter", parameters),
        ("output", outputs),
    ]:
        if described is not None:
            kinds = {key: kind for key, (kind, _) in described.items()}
            arguments[f"{role}s"] = list(kinds.items()) if role == "output" else kinds
            arguments[f"{role}_descriptions"] = {
                key: text for key, (_, text) in described.items()
            }
    if example := getattr(examples, function.__name__, None):
        arguments["examples"] = {f"{function.__name__}_on_a_simulated_study": example}
    cited = [citations[key] for key in ("wang2019prediction", *also_cite)]
    registry.register_function(
        function, name=name, description=description, citations=cited, **arguments
    )


TABLE = {
    "table": (
        FeatureTable[Frequency | RelativeFrequency],
        "Raw counts, or a shotgun profile. Do not rarefy, transform or filter it.",
    )
}
TAXONOMY = {
    "taxonomy": (
        FeatureData[Taxonomy],
        "The features' lineages: for their names in reports, and for a rank.",
    )
}
MODEL = {"model": (types.PAMIRModel, "The fitted model.")}
LOADINGS = {
    "loadings": (
        FeatureData[Differential],
        "For each feature and axis, how its abundance moves with the trait (gamma) "
        "and how much it counts in a prediction (weight); then its effects.",
    )
}
RESULTS = {"results": (types.PAMIRValidation, "Every out-of-fold prediction.")}
PREDICTIONS = {
    "predictions": (
        SampleData[types.PAMIRPredictions],
        "Each sample's prediction, with class probabilities or a 90% interval.",
    )
}
# Galaxy's form shows only required parameters, and folds all others away.
DESIGN = (
    "If samples share a subject or cage, give groups; if they come from several runs "
    "or cohorts, give batch. In Galaxy both are under the additional options."
)
SKLEARN = ("pedregosa2011scikit",)

_register(
    plugin.pipelines,
    fitting.fit,
    "Fit, cross-validate and report",
    "Answer two questions in one run: how well does the microbiome predict this "
    "trait, and which taxa differ? Gives a model for new samples and two reports. "
    + DESIGN,
    inputs=TABLE | TAXONOMY,
    parameters=FITTING | VALIDATING | EFFECTS,
    outputs=MODEL
    | LOADINGS
    | RESULTS
    | {
        "cv_plot": (Visualization, "How well the trait is predicted."),
        "loadings_plot": (Visualization, "Which taxa differ, and which predict it."),
    },
    also_cite=SKLEARN,
)
_register(
    plugin.methods,
    fitting.fit_pamir,
    "Fit a model",
    "Learn how the community changes with a trait, so that the trait can be "
    "predicted for new samples. The defaults tune themselves. " + DESIGN,
    inputs=TABLE | TAXONOMY,
    parameters=FITTING | EFFECTS,
    outputs=MODEL | LOADINGS,
)
_register(
    plugin.methods,
    actions.extract_effects,
    "Extract each feature's effect",
    "Give a model's fold changes and q-values alone, for Qurro, for filtering a "
    "table, and for other tools. It has a row for each tested feature.",
    inputs=MODEL,
    parameters={},
    outputs={"effects": (FeatureData[Differential], "Each feature's effect.")},
)
_register(
    plugin.methods,
    actions.predict_pamir,
    "Predict the trait of new samples",
    "Predict with a fitted model. Features are matched by ID, and a sample with "
    "fewer reads gets a less certain answer.",
    inputs=TABLE | MODEL | TAXONOMY,
    parameters=parameters.THREADS | parameters.CIRCUMSTANCES | parameters.DECISION,
    outputs=PREDICTIONS,
)
_register(
    plugin.methods,
    actions.adapt,
    "Adapt a model to a new site",
    "Make a model for one new laboratory or cohort from its samples, whose traits "
    "may be known for none, some or all. It learns the site's bias and its usual "
    "trait. A few known traits help far more than none.",
    inputs=TABLE | MODEL | TAXONOMY,
    parameters={
        "metadata": (
            parameters.COLUMN,
            "The trait, where it is known. Those samples should be a fair draw from "
            "the site, since they also show how common each class is there.",
        )
    }
    | parameters.NEW_COVARIATES
    | parameters.THREADS,
    # The command line takes an output that shares an input's name for that input.
    outputs={"adapted_model": (types.PAMIRModel, "The model for this site.")},
)
_register(
    plugin.pipelines,
    fitting.cross_validate,
    "Cross-validate against baselines",
    "Measure accuracy on samples held out from all fitting and tuning, beside a "
    "random forest, ridge or logistic regression, and guessing. " + DESIGN,
    inputs=TABLE | TAXONOMY,
    parameters=FITTING | VALIDATING,
    outputs=RESULTS,
    also_cite=SKLEARN,
)
_register(
    plugin.methods,
    fitting._validate_partition,
    "Internal step of cross-validate: run some splits",
    "Run one share of the splits. Use cross-validate instead.",
    inputs=TABLE | TAXONOMY,
    parameters=FITTING
    | VALIDATING
    | {"partition": (Int % Range(0, None), "Which share to run, counting from 0.")},
    outputs=RESULTS,
    also_cite=SKLEARN,
)
_register(
    plugin.methods,
    fitting._collate_partitions,
    "Internal step of cross-validate: join the splits",
    "Join the shares of one cross-validation. Use cross-validate instead.",
    inputs={"partitions": (List[types.PAMIRValidation], "The shares to join.")},
    parameters={},
    outputs=RESULTS,
)
_register(
    plugin.visualizers,
    actions.plot_cv_error,
    "Report cross-validated accuracy",
    "Show how well the trait is predicted, beside the baselines, and whether the "
    "stated uncertainty can be trusted.",
    inputs=RESULTS,
    parameters={},
)
_register(
    plugin.visualizers,
    actions.plot_loadings,
    "Report which taxa go with the trait",
    "Show the features that move with the trait and those that carry the "
    "prediction, the training samples, and what was fitted.",
    inputs=MODEL | TAXONOMY,
    parameters={},
)
_register(
    plugin.visualizers,
    actions.plot_predictions,
    "Report predictions for new samples",
    "Show each sample's prediction, how sure it is, and the features behind it. Warn "
    "of samples that are shallow or unlike those in training. It needs no true values.",
    inputs=TABLE | MODEL | TAXONOMY,
    parameters=parameters.CIRCUMSTANCES | parameters.DECISION,
)
_register(
    plugin.visualizers,
    actions.evaluate_predictions,
    "Report accuracy on a new cohort",
    "Compare predictions with the true values, and warn where samples share few "
    "features with the training data.",
    inputs=PREDICTIONS,
    parameters={"metadata": (parameters.COLUMN, "The true values of the trait.")}
    | parameters.MISSING
    | parameters.POSITIVE
    | {
        "groups": (
            parameters.COLUMN,
            "The subject, cage or family of each sample. Give it whenever samples are "
            "related, or the intervals are too narrow. If the trait changes within "
            "groups, the report leads with how well that change is predicted.",
        ),
        "batch": (
            parameters.COLUMN,
            "The run, laboratory or cohort of each sample. The report then leads with "
            "the score within batches, to which their biases cannot add.",
        ),
    },
)
_register(
    plugin.methods,
    actions.simulate,
    "Simulate a study",
    "Make a count table and a trait with a known link between them, to try the "
    "plugin out.",
    inputs={},
    parameters=parameters.SIMULATING,
    outputs={
        "table": (FeatureTable[Frequency], "The simulated counts."),
        "trait": (
            SampleData[types.PAMIRTrait],
            "The true trait. It serves as metadata, with the column 'trait', and "
            "'batch' and 'covariate' if they were asked for.",
        ),
    },
)
