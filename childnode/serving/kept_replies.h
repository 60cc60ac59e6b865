/* The large replies of scripts that lie in reply records, because their balancers had no room for
 * them at first. Nothing tells beforehand which script will add one, so all scripts wait while they
 * take too much. Other writes need not. */
#pragma once

#include "childnode/base/context.h"

void kept_open(node *node);
void kept_close(node *node);

void kept_add(node *node, write_id id, size_t size);
void kept_note_fetched(node *node, write_id id);

/* Of those whose records are still there. */
size_t kept_size(node *node);
/* Whether too many have yet to be fetched. */
bool kept_holds_scripts(const node *node);
