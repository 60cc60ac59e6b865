/* The balancer's part in scripts. A node is always sent a script's body, so it can never lack one,
 * however keys have moved. The cluster keeps the bodies (childnode/commands/script_store.c), and a
 * balancer trusts its own copy of one for SCRIPT_TRUST. */
#pragma once

#include "balancer/resp/client.h"

#define SCRIPT_TRUST 250

/* Before a command that runs a script or keeps one. NULL if the client now waits for the cluster's
 * word on that script; then call this again. Otherwise it returns the command that the words are
 * now: an EVALSHA of a known script has become an EVAL, whose body is borrowed until the next reply
 * arrives. */
const command *scripts_prepare(resp_client *c, const command *what, slice *words);

/* Whether it is an EVALSHA still. If so, this has written its error. */
bool scripts_refuse_unknown(resp_writer w, const command *what, const slice *arguments,
                            size_t count);

/* SCRIPT FLUSH, which is answered once no balancer trusts its copies any more. */
void scripts_flush(resp_client *c, const command *what, const slice *arguments, size_t count);
