/* An atom is a text or a score, packed. Its first byte says how:
 *
 *       0 - 127   a text of that many bytes follows
 *     128 - 239   an integer from 0 to 28,671, with one more byte
 *     240 - 247   an integer of 1 to 8 more bytes
 *           248   a text, after its size in two bytes
 *           249   a double
 *           250   the id of a piece, which holds a long text
 *
 * A text that spells an integer in the shortest way is kept as that integer. Each text has one
 * form, so two are compared without being unpacked. Atoms never leave their process. */
#pragma once

#include "childnode/trees/pieces.h"
#include "common/base/units.h"

enum {
    TAG_SMALL_INTEGER = 128,
    TAG_INTEGER = 240,
    TAG_TEXT = 248,
    TAG_DOUBLE,
    TAG_PIECE,

    ATOM_LONGEST_TEXT = 512,
    ATOM_MOST_SIZE = 3 + ATOM_LONGEST_TEXT,
};

static inline unsigned atom_tag(const char *atom) {
    return (uint8_t)atom[0];
}

static inline size_t atom_size(const char *atom) {
    unsigned tag = atom_tag(atom);
    if (tag < TAG_SMALL_INTEGER)
        return 1 + tag;
    if (tag < TAG_TEXT)
        return 2 + (tag < TAG_INTEGER ? 0 : tag - TAG_INTEGER);
    if (tag == TAG_TEXT)
        return 3 + (uint8_t)atom[1] + ((size_t)(uint8_t)atom[2] << 8);
    return 1 + (tag == TAG_DOUBLE ? sizeof(double) : sizeof(piece_id));
}

static inline bool atom_is_integer(const char *atom) {
    return atom_tag(atom) >= TAG_SMALL_INTEGER && atom_tag(atom) < TAG_TEXT;
}

/* 0 unless its text lies in a piece. */
static inline piece_id atom_piece(const char *atom) {
    piece_id id = 0;
    if (atom_tag(atom) == TAG_PIECE)
        memcpy(&id, atom + 1, sizeof id);
    return id;
}

int64_t atom_integer(const char *atom);
double atom_score(const char *atom);

rope_run atom_unpack_text(const piece_pool *pool, const char *atom, digits *room);

/* Borrowed from the atom, its piece or `room`. */
static inline rope_run atom_text(const piece_pool *pool, const char *atom, digits *room) {
    if (atom_tag(atom) < TAG_SMALL_INTEGER)
        return (rope_run){{atom + 1, atom_tag(atom)}, NULL};
    return atom_unpack_text(pool, atom, room);
}

/* These write one atom, and return its size. A text has at most ATOM_LONGEST_TEXT bytes. */
size_t atom_put_text(char *out, slice text);
size_t atom_put_score(char *out, double score);
size_t atom_put_piece(char *out, piece_id id);
