from workstation.analysis.analysis import Analysis
from workstation.analysis.series import Threshold
from workstation.plots.analysis import series_figure


def test_a_series_without_a_response_shows_its_warning_and_no_empty_axes():
    levels = {db: Analysis(response="inconclusive", profile="mouse", level_db=db) for db in (20.0, 40.0)}
    figure = series_figure(Threshold(None, False, "none was found", levels, warnings=("an artefact",)))
    assert figure.get_suptitle() == "Threshold: none\nNone was found\nAn artefact"
    assert [axes.axison for axes in figure.axes] == [True, False]
