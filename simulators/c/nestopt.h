/* A nestopt worker in one header, for C11 or C++. It needs libzmq and msgpack-c.
 *
 *     static double model(nestopt_run *run) {
 *         double x = nestopt_real(nestopt_get(run, "x"));
 *         if (nestopt_failed(run)) return 0;
 *         if (x < 0) return nestopt_infeasible(run, "x is negative");
 *         return simulate(x, run->seed);
 *     }
 *     int main(void) { nestopt_serve(model, "my-model"); }
 *
 * A model with several results names each with nestopt_output, and may return nestopt_no_value(run).
 * A variable that is missing or of the wrong kind reads as 0 or "", and fails the replication.
 * Names that end in an underscore are the kit's own. */
#ifndef NESTOPT_H
#define NESTOPT_H

#include <errno.h>
#include <msgpack.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>
#ifndef _WIN32
#include <netdb.h>
#endif

/* One replication. */
typedef struct {
    long seed; /* 0...2147483647 */
    const msgpack_object *theta_;
    msgpack_zone *zone_;
    const char *verdict_; /* "error", "infeasible" or NULL */
    char why_[2000];
    msgpack_packer outputs_;
    size_t output_count_;
    bool no_value_;
} nestopt_run;

/* A variable's value, or an item of one. It lasts as long as the replication. */
typedef struct {
    nestopt_run *run_;
    const char *name_;
    const msgpack_object *object_;
} nestopt_value;

typedef double nestopt_model(nestopt_run *run);

/* Verdicts. The first one stands, and the number that the model returns is then ignored. */

static inline double nestopt_verdict_(nestopt_run *run, const char *verdict, const char *why) {
    if (!run->verdict_) {
        run->verdict_ = verdict;
        snprintf(run->why_, sizeof run->why_, "%s", why);
    }
    return 0;
}

static inline double nestopt_error(nestopt_run *run, const char *why) {
    return nestopt_verdict_(run, "error", why);
}

static inline double nestopt_infeasible(nestopt_run *run, const char *why) {
    return nestopt_verdict_(run, "infeasible", why);
}

static inline bool nestopt_failed(const nestopt_run *run) { return run->verdict_ != NULL; }

/* Reading the design. */

static inline bool nestopt_is_(const msgpack_object *object, msgpack_object_type type) {
    return object && object->type == type;
}

static inline const msgpack_object *nestopt_find_(const msgpack_object *map, const char *key) {
    size_t size = strlen(key);
    for (size_t i = 0; nestopt_is_(map, MSGPACK_OBJECT_MAP) && i < map->via.map.size; i++) {
        const msgpack_object_kv *entry = &map->via.map.ptr[i];
        if (entry->key.type == MSGPACK_OBJECT_STR && entry->key.via.str.size == size &&
            memcmp(entry->key.via.str.ptr, key, size) == 0)
            return &entry->val;
    }
    return NULL;
}

static inline bool nestopt_expect_(nestopt_value value, bool holds, const char *complaint) {
    if (!holds) {
        char why[300];
        snprintf(why, sizeof why, "variable %.200s %s", value.name_, complaint);
        nestopt_error(value.run_, why);
    }
    return holds;
}

static inline nestopt_value nestopt_get(nestopt_run *run, const char *name) {
    nestopt_value value = {run, name, nestopt_find_(run->theta_, name)};
    nestopt_expect_(value, value.object_ != NULL, "is not in the design");
    return value;
}

static inline bool nestopt_is_nil(nestopt_value value) {
    return nestopt_is_(value.object_, MSGPACK_OBJECT_NIL);
}

static inline double nestopt_real(nestopt_value value) {
    const msgpack_object *object = value.object_;
    if (nestopt_is_(object, MSGPACK_OBJECT_POSITIVE_INTEGER)) return (double)object->via.u64;
    if (nestopt_is_(object, MSGPACK_OBJECT_NEGATIVE_INTEGER)) return (double)object->via.i64;
    bool real = nestopt_is_(object, MSGPACK_OBJECT_FLOAT64);
    return nestopt_expect_(value, real, "is not a number") ? object->via.f64 : 0;
}

static inline long long nestopt_integer(nestopt_value value) {
    const msgpack_object *object = value.object_;
    if (nestopt_is_(object, MSGPACK_OBJECT_NEGATIVE_INTEGER) ||
        (nestopt_is_(object, MSGPACK_OBJECT_POSITIVE_INTEGER) && object->via.i64 >= 0))
        return object->via.i64;
    double real = nestopt_real(value);
    bool whole = real > -9e18 && real < 9e18 && real == (double)(long long)real;
    return nestopt_expect_(value, whole, "is not a 64-bit integer") ? (long long)real : 0;
}

static inline bool nestopt_boolean(nestopt_value value) {
    bool boolean = nestopt_is_(value.object_, MSGPACK_OBJECT_BOOLEAN);
    return nestopt_expect_(value, boolean, "is not a boolean") && value.object_->via.boolean;
}

/* UTF-8. Do not free it. */
static inline const char *nestopt_text(nestopt_value value) {
    if (!nestopt_expect_(value, nestopt_is_(value.object_, MSGPACK_OBJECT_STR), "is not text"))
        return "";
    msgpack_object_str text = value.object_->via.str;
    char *copy = (char *)msgpack_zone_malloc(value.run_->zone_, (size_t)text.size + 1);
    if (!nestopt_expect_(value, copy != NULL, "does not fit in memory")) return "";
    if (text.size) memcpy(copy, text.ptr, text.size);
    copy[text.size] = '\0';
    return copy;
}

/* The number of items in an array, such as a Permutation's value. */
static inline size_t nestopt_length(nestopt_value value) {
    bool array = nestopt_is_(value.object_, MSGPACK_OBJECT_ARRAY);
    return nestopt_expect_(value, array, "is not an array") ? value.object_->via.array.size : 0;
}

/* An item of an array, counted from 0. */
static inline nestopt_value nestopt_item(nestopt_value value, size_t index) {
    bool there = nestopt_expect_(value, index < nestopt_length(value), "has no such item");
    value.object_ = there ? &value.object_->via.array.ptr[index] : NULL;
    return value;
}

/* Named outputs. */

static inline void nestopt_pack_(msgpack_packer *packer, const char *text) {
    msgpack_pack_str(packer, strlen(text));
    msgpack_pack_str_body(packer, text, strlen(text));
}

static inline void nestopt_output(nestopt_run *run, const char *name, double number) {
    nestopt_pack_(&run->outputs_, name);
    msgpack_pack_double(&run->outputs_, number);
    run->output_count_++;
}

static inline void nestopt_output_text(nestopt_run *run, const char *name, const char *text) {
    nestopt_pack_(&run->outputs_, name);
    nestopt_pack_(&run->outputs_, text);
    run->output_count_++;
}

/* A list of numbers, such as the wait of every customer. It is copied at once. */
static inline void nestopt_output_list(nestopt_run *run, const char *name, const double *numbers,
                                       size_t count) {
    nestopt_pack_(&run->outputs_, name);
    /* A packed list: extension type 1, with little-endian doubles. */
    msgpack_pack_ext(&run->outputs_, 8 * count, 1);
    for (size_t i = 0; i < count; i++) {
        uint64_t bits;
        unsigned char bytes[8];
        memcpy(&bits, &numbers[i], 8);
        for (int place = 0; place < 8; place++) bytes[place] = (unsigned char)(bits >> (8 * place));
        msgpack_pack_ext_body(&run->outputs_, bytes, 8);
    }
    run->output_count_++;
}

/* Return this from a model that has only outputs. The study's objective then says what counts. */
static inline double nestopt_no_value(nestopt_run *run) {
    run->no_value_ = true;
    return 0;
}

/* The worker. */

static inline void nestopt_require_(bool holds, const char *subject, const char *complaint) {
    if (!holds) {
        fprintf(stderr, "%s %s\n", subject, complaint);
        exit(1);
    }
}

static inline const char *nestopt_setting_(const char *name) {
    return getenv(name) ? getenv(name) : "";
}

static inline void nestopt_set_(void *socket, int option, int value) {
    zmq_setsockopt(socket, option, &value, sizeof value);
}

/* With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both. */
static inline bool nestopt_lacks_ipv4_(const char *address) {
    char host[256];
    if (strchr(address, ';') || sscanf(address, "tcp://%255[^:]", host) != 1) return false;
    return !gethostbyname(host);
}

static inline void *nestopt_open_(void) {
    static const char *const keys[] = {"NESTOPT_PUBLIC_KEY", "NESTOPT_SECRET_KEY",
                                       "NESTOPT_POOL_KEY"};
    static const int options[] = {ZMQ_CURVE_PUBLICKEY, ZMQ_CURVE_SECRETKEY, ZMQ_CURVE_SERVERKEY};
    bool server = *nestopt_setting_("NESTOPT_BIND"), keyed = *nestopt_setting_(keys[2]);
    const char *address = nestopt_setting_(server ? "NESTOPT_BIND" : "NESTOPT_ENDPOINT");
    nestopt_require_(*address, "Set NESTOPT_ENDPOINT",
                     "to the pool's address, or let nestopt launch this program.");
    bool loopback = !strncmp(address, "tcp://127.0.0.1:", 16) ||
                    !strncmp(address, "tcp://localhost:", 16) ||
                    !strncmp(address, "tcp://[::1]:", 12);
    bool local = !strncmp(address, "ipc://", 6) || (loopback && !strchr(address, ';'));
    nestopt_require_(local || keyed || !strcmp(nestopt_setting_("NESTOPT_INSECURE"), "1"), address,
                     "is not ipc or loopback. Set the keys, or NESTOPT_INSECURE=1.");
    void *socket = zmq_socket(zmq_ctx_new(), server ? ZMQ_REP : ZMQ_DEALER);
    /* So that an idle worker notices within a minute that the optimizer's machine has gone. */
    nestopt_set_(socket, ZMQ_TCP_KEEPALIVE, 1);
    nestopt_set_(socket, ZMQ_TCP_KEEPALIVE_IDLE, 10);
    nestopt_set_(socket, ZMQ_TCP_KEEPALIVE_INTVL, 10);
    nestopt_set_(socket, ZMQ_TCP_KEEPALIVE_CNT, 5);
    nestopt_set_(socket, ZMQ_IPV6, strchr(address, '[') || (!server && nestopt_lacks_ipv4_(address)));
    for (int i = 0; keyed && i < 3; i++) {
        const char *key = nestopt_setting_(keys[i]);
        nestopt_require_(strlen(key) == 40 && zmq_setsockopt(socket, options[i], key, 41) == 0,
                         keys[i], "must hold a key of 40 characters.");
    }
    int status = server ? zmq_bind(socket, address) : zmq_connect(socket, address);
    nestopt_require_(status == 0, address, zmq_strerror(zmq_errno()));
    return socket;
}

static inline void nestopt_greet_(msgpack_packer *reply, const char *name) {
    // Random text, by which the pool knows this process again after a cut. C has no source of
    // randomness, so it is a public key that nothing uses. It stays empty without encryption.
    static char instance[41], unused[41];
    if (!*instance) zmq_curve_keypair(instance, unused);
    msgpack_pack_map(reply, 6);
    nestopt_pack_(reply, "instance"), nestopt_pack_(reply, instance);
    nestopt_pack_(reply, "nestopt"), msgpack_pack_int(reply, 1);
    nestopt_pack_(reply, "worker"), nestopt_pack_(reply, nestopt_setting_("NESTOPT_WORKER"));
    nestopt_pack_(reply, "model"), nestopt_pack_(reply, name);
    nestopt_pack_(reply, "revision"), nestopt_pack_(reply, nestopt_setting_("NESTOPT_REVISION"));
    nestopt_pack_(reply, "batch"), msgpack_pack_int(reply, 1024);
}

static inline void nestopt_replicate_(nestopt_model *model, nestopt_run *run, msgpack_sbuffer *to) {
    msgpack_packer answer = {to, msgpack_sbuffer_write};
    msgpack_sbuffer outputs = {0, NULL, 0};
    msgpack_packer_init(&run->outputs_, &outputs, msgpack_sbuffer_write);
    run->output_count_ = 0;
    run->verdict_ = NULL;
    run->no_value_ = false;
    double value = model(run);
    if (run->no_value_ && !run->output_count_) nestopt_error(run, "no value and no output was given");
    if (run->verdict_) {
        msgpack_pack_map(&answer, 1);
        nestopt_pack_(&answer, run->verdict_), nestopt_pack_(&answer, run->why_);
    } else if (run->output_count_) {
        msgpack_pack_map(&answer, run->no_value_ ? 1 : 2);
        if (!run->no_value_) nestopt_pack_(&answer, "value"), msgpack_pack_double(&answer, value);
        nestopt_pack_(&answer, "outputs"), msgpack_pack_map(&answer, run->output_count_);
        msgpack_sbuffer_write(to, outputs.data, outputs.size);
    } else {
        msgpack_pack_double(&answer, value);
    }
    msgpack_sbuffer_destroy(&outputs);
}

static inline void nestopt_reply_(msgpack_packer *reply, nestopt_model *model, zmq_msg_t *message) {
    msgpack_unpacked job;
    msgpack_unpacked_init(&job);
    msgpack_unpack_next(&job, (const char *)zmq_msg_data(message), zmq_msg_size(message), NULL);
    const msgpack_object *id = nestopt_find_(&job.data, "id"),
                         *thetas = nestopt_find_(&job.data, "thetas"),
                         *seeds = nestopt_find_(&job.data, "seeds");
    nestopt_require_(id && nestopt_is_(thetas, MSGPACK_OBJECT_ARRAY) &&
                         nestopt_is_(seeds, MSGPACK_OBJECT_ARRAY) &&
                         thetas->via.array.size == seeds->via.array.size,
                     "The message", "is not a nestopt job.");

    /* The pool asks again for what is left out, so a reply need never be late or large. */
    msgpack_sbuffer answers = {0, NULL, 0};
    size_t count = 0;
    time_t deadline = time(NULL) + 1;
    while (count < seeds->via.array.size && answers.size < 32000 && time(NULL) <= deadline) {
        nestopt_run run;
        run.seed = (long)seeds->via.array.ptr[count].via.u64;
        run.theta_ = &thetas->via.array.ptr[count++];
        run.zone_ = job.zone;
        nestopt_replicate_(model, &run, &answers);
    }
    msgpack_pack_map(reply, 2);
    nestopt_pack_(reply, "id"), msgpack_pack_object(reply, *id);
    nestopt_pack_(reply, "values"), msgpack_pack_array(reply, count);
    msgpack_sbuffer_write(reply->data, answers.data, answers.size);
    msgpack_sbuffer_destroy(&answers);
    msgpack_unpacked_destroy(&job);
}

/* Run replications of `model` for ever. Change `name` when its results change. */
static inline void nestopt_serve(nestopt_model *model, const char *name) {
    void *socket = nestopt_open_();
    msgpack_sbuffer bytes = {0, NULL, 0};
    msgpack_packer reply = {&bytes, msgpack_sbuffer_write};
    zmq_msg_t message;
    zmq_msg_init(&message);
    for (;;) {
        while (zmq_msg_recv(&message, socket, 0) < 0)
            nestopt_require_(zmq_errno() == EINTR, "Cannot receive:", zmq_strerror(zmq_errno()));
        msgpack_sbuffer_clear(&bytes);
        if (zmq_msg_size(&message) == 0) nestopt_greet_(&reply, name);
        else nestopt_reply_(&reply, model, &message);
        while (zmq_send(socket, bytes.data, bytes.size, 0) < 0)
            nestopt_require_(zmq_errno() == EINTR, "Cannot send:", zmq_strerror(zmq_errno()));
    }
}

#endif
