from gnnpr.report.experiment_plots import training_curves


def test_validation_shares_its_panel_with_both_references():
    references = {"validation/ratio_excess": 7.0, "validation/feature_excess": 0.5}
    history = [
        {"update": 10, "train/q_value": -1.0, "train/td_error": 0.4},
        {"update": 20, "train/q_value": -2.0, "train/td_error": 0.3, "validation/excess": 3.0} | references,
        {"update": 30, "train/q_value": -3.0, "train/td_error": 0.2, "validation/excess": 0.0} | references,
    ]
    validation, values = training_curves(history).axes
    drawn = {line.get_label(): list(line.get_ydata()) for line in validation.lines}
    assert drawn == {"Network": [3, 0], "Best single feature": [0.5, 0.5], "RATIO": [7, 7]}
    low, high = validation.get_ylim()
    assert low < 0 and high > 7
    assert [list(line.get_ydata()) for line in values.lines] == [[-1, -2, -3], [0.4, 0.3, 0.2]]
