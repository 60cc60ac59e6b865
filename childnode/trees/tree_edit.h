/* Changes to a tree. Each takes a piece and a logarithm, however much it removes. */
#pragma once

#include "childnode/trees/tree.h"

/* Puts `added` in the place of the `removed` elements at `place`, which lie in its leaf. The tree
 * takes over the pieces of the added texts. A leaf grows by at most one element at a time. */
void tree_splice(tree *t, const tree_place *place, uint32_t removed, const element_run *added);

/* Removes the elements of these ranks. */
void tree_cut(tree *t, uint32_t first, uint32_t count);
