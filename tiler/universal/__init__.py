"""Universal instruction selection, after Gabriel Hjort Blindell's dissertation of that name.

Read `selection` first, and then in the order that it works:

    budget          how much work each procedure gets
    graph/          the universal function graph
    alternatives/   other ways to compute its values
    matching/       the instructions that could cover each operation, and the points where each could go
    model/          the constraint model
    emission        the procedure that a solution stands for
    profitability   whether that still wins after allocation
"""
