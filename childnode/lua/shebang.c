#include "childnode/lua/shebang.h"

#include "common/base/text.h"

static bool take_flags(slice list, shebang *found, failure *why) {
    bool has_more = list.size > 0;
    while (has_more) {
        has_more = memchr(list.data, ',', list.size);
        slice flag = slice_take_until(&list, ',');
        if (slice_equal(flag, SLICE("no-writes")))
            found->no_writes = true;
        else if (slice_equal(flag, SLICE("allow-oom")))
            found->allow_oom = true;
        else if (!slice_equal(flag, SLICE("allow-stale")) &&
                 !slice_equal(flag, SLICE("no-cluster")) &&
                 !slice_equal(flag, SLICE("allow-cross-slot-keys")))
            return fail(why, "ERR Unexpected flag in script shebang: %.*s", SLICE_QUOTE(flag));
    }
    return true;
}

static bool is_space(char c) {
    return c == ' ' || c == '\t' || c == '\r';
}

/* Empty at the line's end. */
static slice take_word(slice *line) {
    while (line->size > 0 && is_space(line->data[0]))
        *line = slice_after(*line, 1);
    slice word = {line->data, 0};
    while (word.size < line->size && !is_space(line->data[word.size]))
        word.size++;
    *line = slice_after(*line, word.size);
    return word;
}

bool shebang_parse(slice body, shebang *found, failure *why) {
    *found = (shebang){.source = body};
    if (body.size < 2 || body.data[0] != '#' || body.data[1] != '!')
        return true;
    slice line = slice_take_until(&(slice){body.data, body.size}, '\n');
    if (line.size == body.size)
        return fail(why, "ERR Invalid script shebang");
    *found = (shebang){.is_given = true, .source = slice_after(body, line.size)};
    slice word = take_word(&line);
    if (!slice_equal(word, SLICE("#!lua")))
        return fail(why, "ERR Unexpected engine in script shebang: %.*s", SLICE_QUOTE(word));
    while ((word = take_word(&line)).size > 0) {
        if (word.data[0] != 'f' || !slice_take_prefix(&word, SLICE("flags=")))
            return fail(why, "ERR Unknown lua shebang option: %.*s", SLICE_QUOTE(word));
        if (!take_flags(word, found, why))
            return false;
    }
    return true;
}
