"""Universal instruction selection, after Gabriel Hjort Blindell's dissertation of that name.

Read `selection` first, and then in the order that it works:

    graph        the universal function graph, which `construction` builds with `naming`, `bundles` and `state`
    equalities   other ways to compute its values; `algebra`, `pointers`, `counters`, `lanes` and `narrowing` offer more
    matching     the instructions that could cover each operation
    placing      the points where each match could go, less what `presolve` shows to be useless
    model        the constraint model, with `liveness`, `pressure` and `order`
    emission     the procedure that a solution stands for
"""
