#include "childnode/trees/atom.h"

#define SMALL_INTEGERS ((int64_t)(TAG_INTEGER - TAG_SMALL_INTEGER) << 8)
/* Up to here, a double holds every integer. */
#define EXACT_INTEGERS 0x1p53

static size_t put_integer(char *out, int64_t number) {
    if (number >= 0 && number < SMALL_INTEGERS) {
        out[0] = (char)(TAG_SMALL_INTEGER + (number >> 8));
        out[1] = (char)number;
        return 2;
    }
    size_t size = (size_t)(64 - __builtin_clrsbll(number) + 7) / 8;
    out[0] = (char)(TAG_INTEGER + size - 1);
    for (size_t i = 0; i < size; i++)
        out[size - i] = (char)((uint64_t)number >> 8 * i);
    return 1 + size;
}

int64_t atom_integer(const char *atom) {
    unsigned tag = atom_tag(atom);
    if (tag < TAG_INTEGER)
        return (int64_t)(tag - TAG_SMALL_INTEGER) << 8 | (uint8_t)atom[1];
    uint64_t bits = atom[1] & 0x80 ? UINT64_MAX : 0;
    for (unsigned i = 0; i <= tag - TAG_INTEGER; i++)
        bits = bits << 8 | (uint8_t)atom[1 + i];
    return (int64_t)bits;
}

size_t atom_put_text(char *out, slice text) {
    int64_t number;
    if (parse_redis_integer(text, &number))
        return put_integer(out, number);
    size_t head = 1;
    if (text.size < TAG_SMALL_INTEGER) {
        out[0] = (char)text.size;
    } else {
        out[0] = (char)TAG_TEXT;
        out[head++] = (char)text.size;
        out[head++] = (char)(text.size >> 8);
    }
    memcpy(out + head, text.data, text.size);
    return head + text.size;
}

size_t atom_put_score(char *out, double score) {
    if (score > -EXACT_INTEGERS && score < EXACT_INTEGERS && (double)(int64_t)score == score)
        return put_integer(out, (int64_t)score);
    out[0] = (char)TAG_DOUBLE;
    memcpy(out + 1, &score, sizeof score);
    return 1 + sizeof score;
}

size_t atom_put_piece(char *out, piece_id id) {
    out[0] = (char)TAG_PIECE;
    memcpy(out + 1, &id, sizeof id);
    return 1 + sizeof id;
}

double atom_score(const char *atom) {
    if (atom_tag(atom) != TAG_DOUBLE)
        return (double)atom_integer(atom);
    double score;
    memcpy(&score, atom + 1, sizeof score);
    return score;
}

rope_run atom_unpack_text(const piece_pool *pool, const char *atom, digits *room) {
    if (atom_is_integer(atom))
        return (rope_run){spell_integer(atom_integer(atom), room), NULL};
    if (atom_tag(atom) == TAG_PIECE)
        return piece_text(piece_at(pool, atom_piece(atom)));
    return (rope_run){{atom + 3, atom_size(atom) - 3}, NULL};
}
