/** The only source of chance in a simulation: a counter run through an integer hash. */
export class Random {
  #counter;
  #key;

  constructor(seed) {
    this.#counter = mix(seed);
    this.#key = mix(seed ^ 0x5bd1e995);
  }

  /** Uniform in [0, 1). */
  next = () => {
    this.#counter = (this.#counter + 0x9e3779b9) | 0;
    return (mix(mix(this.#counter) ^ this.#key) >>> 0) / 2 ** 32;
  };

  secret = () => {
    let secret = "";
    while (secret.length < 32) secret += (this.integer(0, 0xffff) + 0x10000).toString(16).slice(1);
    return secret;
  };

  chance(probability) {
    return probability > 0 && this.next() < probability;
  }

  between(low, high) {
    return low + this.next() * (high - low);
  }

  /** Both ends are included. */
  integer(low, high) {
    return Math.floor(this.between(low, high + 1));
  }

  /** Each order of magnitude is as likely as another, which suits delays. */
  spread(low, high) {
    return low * (high / low) ** this.next();
  }

  pick(items) {
    return items[Math.floor(this.next() * items.length)];
  }

  /** One key of the object, whose values are weights. */
  weighted(weights) {
    let left = this.next() * Object.values(weights).reduce((sum, weight) => sum + weight);
    return Object.keys(weights).find((key) => (left -= weights[key]) < 0);
  }
}

function mix(value) {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return value ^ (value >>> 16);
}
