import assert from 'node:assert/strict';
import { fileFactsIn, parseMetadata } from '../../src/bindings/http/tus.js';
import { hasCode } from '../../src/common/errors.js';
import type { Target } from './mutate.js';

export const uploadMetadata: Target = {
  seeds: ['filename R3LDvMOfZS5wZGY=,filetype YXBwbGljYXRpb24vcGRm,private', 'name YQ==, type '],
  tokens: [...' ,=+/a\xff', 'filename ', '//4='],
  read(input) {
    try {
      return fileFactsIn(input);
    } catch (error) {
      if (!hasCode(error, 'invalid_request')) throw error;
    }
  },
  check(input) {
    const value = Buffer.from(input.slice(0, 1000), 'latin1');
    assert.deepEqual(parseMetadata(`a,b ${value.toString('base64')}`).get('b'), value);
  },
};
