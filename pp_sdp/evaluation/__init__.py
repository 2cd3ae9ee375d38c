"""Follow a policy or plan a path, and say what that costs. The methods and the simulation both stand on this.

Read in this order:

    points      where paths stand between two stages
    scenarios   paths through the outcomes that a policy was trained on
    outcomes    a stage solved for all its outcomes
    rollout     the one place where a policy is followed through the stages
    long_run    where a policy leads once its start is forgotten
    cost        the estimate of a policy's cost
    gap         how far that may be from the optimum
    plan        the one place where many stages are solved as one program
    certain     the optimal plan of a study without noise
    mixture     a slope at a kink as a weighted mean of the gradients nearby
    prices      the duals that agree from stage to stage
    hindsight   a lower bound from plans that know the path
    foresight   the cost of such plans
"""
