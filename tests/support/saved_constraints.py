"""The extra_constraints of the saved nets in data/formats. Like those nets, this is never rewritten."""

import pyomo.core as pyo


def reserve(model, net):
    model.short_mw = pyo.Var(model.steps, bounds=(0, None))
    model.cost_eur.expr += 40 * model.step_hours * sum(model.short_mw.values())
    model.e_mwh[0, 0].setub(3.5)

    @model.Constraint(model.steps)
    def margin(m, t):
        spare = m.max_p_mw["gen", 0, t] - m.p_mw["gen", 0, t] - m.discharge_mw[0, t]
        return spare + m.short_mw[t] >= 2 * m.profile["demand", t] + 0.1 * m.flow_mw["line", 0, t] + m.forward_mw[0, t]


def budget(model, net):
    used = model.step_hours * sum(model.discharge_mw[3, t] for t in model.steps)
    model.spend = pyo.Constraint(expr=model.state_after["budget"] == model.state_before["budget"] - used)
