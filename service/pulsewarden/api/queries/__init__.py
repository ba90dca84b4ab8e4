"""What the routes that read share: filters, paging, the present, masks and sums."""
