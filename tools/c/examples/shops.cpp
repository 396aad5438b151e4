// Shops whose states are C++ objects. Customers queue, and go on to another shop once they are served.

#include <warpline.h>

#include <deque>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>

constexpr uint32_t SHOPS = 12;

struct Event {
    enum : uint32_t { Arrive, Served } kind;
    uint32_t customer;
};

struct Shop {
    std::deque<uint32_t> queue;
    std::string log;

    void handle(WarplineContext *cx, Event event) {
        if (event.kind == Event::Arrive) {
            queue.push_back(event.customer);
            if (queue.size() > 1) return;
        } else {
            Event next{Event::Arrive, queue.at(0)};
            queue.pop_front();
            log += static_cast<char>('a' + next.customer);
            warpline_send(cx, static_cast<uint32_t>(warpline_integer(cx, SHOPS)), 0.0, &next);
            if (queue.empty()) return;
        }
        Event served{Event::Served, 0};
        warpline_send(cx, cx->lp, warpline_exponential(cx, 1.0), &served);
    }
};

static WarplineModel shops() {
    WarplineModel model{};
    model.size = sizeof model;
    model.lps = SHOPS;
    model.state_size = sizeof(Shop);
    model.event_size = sizeof(Event);
    model.init = [](WarplineContext *cx, void *state) noexcept {
        new (state) Shop;
        Event first{Event::Arrive, cx->lp};
        warpline_send(cx, cx->lp, 0.0, &first);
    };
    model.handle = [](WarplineContext *cx, void *state, const void *event) noexcept {
        try {
            static_cast<Shop *>(state)->handle(cx, *static_cast<const Event *>(event));
        } catch (const std::exception &error) {
            warpline_fail(cx, error.what());
        }
    };
    model.copy_state = [](void *to, const void *from) noexcept { new (to) Shop(*static_cast<const Shop *>(from)); };
    model.free_state = [](void *state) noexcept { static_cast<Shop *>(state)->~Shop(); };
    return model;
}

static void check(WarplineStatus status) {
    if (status != WARPLINE_OK) throw std::runtime_error(warpline_message());
}

// Whom the first shop served, in order.
static std::string run(const char *mode) {
    WarplineModel model = shops();
    WarplineSettings settings{};
    settings.size = sizeof settings;
    settings.mode = mode;
    settings.threads = 3;
    WarplineSimulation *made;
    check(warpline_new(&model, &settings, &made));
    std::unique_ptr<WarplineSimulation, decltype(&warpline_free)> simulation(made, warpline_free);
    check(warpline_run(simulation.get(), 100.0));
    const void *shop;
    check(warpline_state(simulation.get(), 0, &shop));
    return static_cast<const Shop *>(shop)->log;
}

int main() {
    std::string log = run("time-warp");
    std::cout << "shop 0 served " << log << '\n';
    return log.empty() || log != run("sequential");
}
