#include "childnode/commands/glob.h"

#include "common/base/util.h"

/* `*at` is just past the "[", and ends up past the "]". Like Redis, this lets the pattern's end
 * close a class, takes a range either way round, and compares its ends as signed bytes. */
static bool class_matches(slice pattern, size_t *at, char c) {
    const signed char *p = (const signed char *)pattern.data;
    signed char wanted = (signed char)c;
    size_t i = *at;
    bool negated = i < pattern.size && p[i] == '^', found = false;
    for (i += negated; i < pattern.size && p[i] != ']'; i++) {
        if (p[i] == '\\' && i + 1 < pattern.size) {
            found |= p[++i] == wanted;
        } else if (i + 2 < pattern.size && p[i + 1] == '-') {
            found |= MIN(p[i], p[i + 2]) <= wanted && wanted <= MAX(p[i], p[i + 2]);
            i += 2;
        } else {
            found |= p[i] == wanted;
        }
    }
    *at = MIN(i + 1, pattern.size);
    return found != negated;
}

/* Matches one character against the part of the pattern at `*at`, and moves past that part. */
static bool part_matches(slice pattern, size_t *at, char c) {
    char first = pattern.data[(*at)++];
    if (first == '[')
        return class_matches(pattern, at, c);
    if (first == '\\' && *at < pattern.size)
        return pattern.data[(*at)++] == c;
    return first == '?' || first == c;
}

/* Only the latest star ever needs to take more: whatever an earlier one could take, it can too. */
bool glob_matches(slice pattern, slice text, size_t *steps) {
    if (text.size == 0) /* where Redis lets one star match, but not two */
        return pattern.size == 0 || slice_equal(pattern, SLICE("*"));

    size_t at = 0, after_star = 0, star_end = 0;
    for (size_t i = 0; i < text.size;) {
        size_t before = at;
        if (at < pattern.size && pattern.data[at] == '*') {
            after_star = ++at;
            star_end = i;
            ++*steps;
            if (at == pattern.size)
                return true;
            continue;
        }
        bool matched = at < pattern.size && part_matches(pattern, &at, text.data[i]);
        *steps += 1 + at - before;
        if (matched) {
            i++;
        } else if (after_star > 0) {
            at = after_star;
            i = ++star_end;
        } else {
            return false;
        }
    }
    for (; at < pattern.size && pattern.data[at] == '*'; at++)
        ++*steps;
    return at == pattern.size;
}
