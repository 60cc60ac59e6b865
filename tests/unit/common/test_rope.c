#include "common/base/random.h"
#include "common/base/rope.h"
#include "tests/unit/unit.h"

static blob *random_blob(uint64_t *random, size_t size) {
    buffer bytes = {0};
    while (buffer_size(&bytes) < size)
        put_u64(&bytes, random_next(random));
    return blob_adopt(&bytes);
}

static void assert_holds(const rope *r, const buffer *expected) {
    buffer flat = {0};
    rope_flatten(r, &flat);
    ck_assert_uint_eq(rope_size(r), buffer_size(expected));
    ck_assert(slice_equal(buffer_slice(&flat), buffer_slice(expected)));
    buffer_free(&flat);
}

START_TEST(rope_holds_what_a_buffer_would) {
    uint64_t random = (uint64_t)_i;
    blob *shared = random_blob(&random, 8 * KIB);
    rope r = {0};
    buffer model = {0};
    for (int step = 0; step < 2000; step++) {
        slice part = {shared->bytes.memory + random_below(&random, 4) * KIB,
                      random_below(&random, 2) ? KIB : random_below(&random, 600)};
        size_t before = rope_size(&r);
        rope_append(&r, part, random_below(&random, 2) ? shared : NULL);
        buffer_append_slice(&model, part);
        if (random_below(&random, 8) == 0) {
            size_t size = random_below(&random, (uint32_t)before + 1);
            rope_consume(&r, size);
            buffer_consume(&model, size);
        }
        assert_holds(&r, &model);
    }
    rope_free(&r);
    ck_assert_uint_eq(shared->references, 1);
    blob_release(shared);
    buffer_free(&model);
}

START_TEST(large_bytes_are_passed_on_without_a_copy) {
    uint64_t random = 1;
    blob *value = random_blob(&random, LARGE_SIZE);
    rope first = {0}, second = {0};
    rope_put_bytes(&first, buffer_slice(&value->bytes), value);
    rope_append(&first, buffer_slice(&value->bytes), NULL);
    const char *copy = rope_at(&first, 4 + LARGE_SIZE).bytes.data;
    rope_append_rope(&second, &first);
    rope_free(&first);
    ck_assert_ptr_eq(rope_at(&second, 4).bytes.data, value->bytes.memory);
    ck_assert_ptr_eq(rope_at(&second, 4 + LARGE_SIZE).bytes.data, copy);
    rope_truncate(&second, 4);
    ck_assert_uint_eq(value->references, 1);
    rope_free(&second);
    blob_release(value);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, rope_holds_what_a_buffer_would, 0, 4);
    tcase_add_test(tests, large_bytes_are_passed_on_without_a_copy);
}
